"""A page as one HTML file, with its data, scripts and styles inside."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from html import escape
from importlib.resources import files

from controller.analysis.report.blocks import Block

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data: blob:; connect-src 'self'"
)


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    blocks: Sequence[Block]
    time: Sequence[str] = field(default_factory=list)
    """The edges of the steps, in local time."""
    now: str = ""
    """A time to mark on the charts."""

    def to_json(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"), allow_nan=False)

    def to_html(self, script: str = "") -> str:
        data = self.to_json().replace("<", "\\u003c")  # So that no name can end the script.
        return (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f'<link rel="icon" href="data:,"><title>{escape(self.title)}</title>'
            f"<style>{asset('page.css')}</style></head><body><main></main>"
            f"<script>{_plotly()}</script><script>{asset('page.js')}</script>"
            f"<script>drawPage({data});{script}</script></body></html>"
        )


@cache
def asset(name: str) -> str:
    return files("controller.analysis.report").joinpath(name).read_text(encoding="utf-8")


@cache
def _plotly() -> str:
    return files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")
