"""The two kinds of failure that a user sees without a traceback, and files read in those terms."""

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
