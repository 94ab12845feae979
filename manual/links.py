"""A hook for MkDocs: files outside docs/ that pages link to become part of the site.

A link such as `../examples/village.toml` thus works both in the repository and on the site, and
one to a file that is missing fails the build.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]
_UPWARDS = re.compile(r"\]\(\.\./([^)#]+)")


def on_files(files: Files, config: Any) -> Files:
    """Adds the files."""
    for page in files.documentation_pages():
        for link in _UPWARDS.findall(page.content_string):
            if (path := _outside(page, link)) and not files.get_file_from_path(path):
                files.append(File.generated(config, path, abs_src_path=str(_ROOT / path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: object) -> str:
    """Leads the links to them, one folder less far up."""
    return _UPWARDS.sub(
        lambda link: f"]({link[1]}" if _outside(page.file, link[1]) else link[0], markdown
    )


def _outside(page: File, link: str) -> str | None:
    target = (_ROOT / "docs" / page.src_uri).parent.joinpath("..", link).resolve()
    if target.is_file() and not target.is_relative_to(_ROOT.resolve() / "docs"):
        return target.relative_to(_ROOT.resolve()).as_posix()
    return None
