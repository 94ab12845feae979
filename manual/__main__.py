"""Rewrites the generated pages of docs/reference. Usage: python -m manual"""

from manual.pages import REFERENCE, pages

for name, text in pages().items():
    (REFERENCE / name).write_text(text, encoding="utf-8")
