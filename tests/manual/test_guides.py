import shutil

import pytest

from tests.support.reference import ROOT
from tests.support.transcript import agrees, follow

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs/guides").glob("*.md")),
    *(ROOT / f"docs/{topic}.md" for topic in ("loads", "schemes", "tariffs")),
]


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_commands_print_what_the_page_shows(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=lambda *_: ["state", "pki"])
    assert follow(page, tmp_path) == page.read_text(encoding="utf-8").count("\n$ ") > 0


@pytest.mark.parametrize(
    ("printed", "modes"),
    [
        ("Bills\n ────\n farm    10.00 \nDone\n", {None, "near", "live"}),
        ("Bills\n shop 1\n farm 10.00\nDone\n", {None, "near", "live"}),
        ("Bills\n farm 10.20\nDone\n", {"near", "live"}),
        ("Bills\n farm -3.00\nDone\n", {"live"}),
        ("Bills\n shop 10.00\nDone\n", set()),
        ("Bills\n farm 10.00\nDone\nwarning: late\n", set()),
    ],
)
def test_output_may_differ_only_as_far_as_the_page_allows(printed, modes):
    shown = "Bills\n...\n farm 10.00\nDone\n"
    assert {mode for mode in (None, "near", "live") if agrees(shown, printed, mode)} == modes
