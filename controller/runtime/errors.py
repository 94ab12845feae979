"""The two kinds of failure that a user sees without a traceback, and files read in those terms."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class InputError(Exception):
    """A file, option or request is wrong. The message names the place and the cure."""


class ServiceError(Exception):
    """The input is fine, but something that the work needs is out of reach or has failed."""


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}); check the path") from None
    if len(content) > most_bytes:
        raise InputError(f"{path}: is over the limit of {most_bytes >> 20} MiB; split or trim it")
    return content


def secret(variable: str, key: str) -> str:
    """The value of the environment variable that a key names."""
    if variable not in os.environ:
        raise InputError(f"{key}: set the variable {variable}")
    return os.environ[variable]


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or a short list of them."""
    known = list(known)
    if nearest := get_close_matches(name.lower(), [each.lower() for each in known], 1, 0.5):
        return f"did you mean {next(each for each in known if each.lower() == nearest[0])!r}?"
    return f"choose from {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}"
