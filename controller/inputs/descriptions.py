"""What each key of a table means, for the manual and for editors.

The text is the docstring under the key. Reading it parses the source, which is why pydantic's
`use_attribute_docstrings` is off: that would do so at every start.
"""

import ast
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import get_args

from pydantic import BaseModel


def describe(table: type[BaseModel], key: str) -> str:
    """On one line, or empty. A key that holds a table and has no docstring takes the table's."""
    texts = [_docstrings(each.__module__).get((each.__name__, key)) for each in table.__mro__]
    texts += [inner.__doc__ for inner in tables_in(table.model_fields[key].annotation)]
    return " ".join(next(filter(None, texts), "").split())


def tables_in(annotation: object) -> Iterator[type[BaseModel]]:
    """The tables that a key of this type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from tables_in(part)


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """By class and attribute."""
    if module.partition(".")[0] in ("builtins", "pydantic", "abc", "typing"):
        return {}
    found = {}
    for table in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(table, ast.ClassDef):
            for pair in pairwise(table.body):
                match pair:
                    case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                        found[table.name, key] = text
    return found
