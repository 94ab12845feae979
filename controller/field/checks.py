"""The verdict of a drill or of a conformance check."""

from collections.abc import Awaitable
from dataclasses import dataclass

from controller.runtime.errors import InputError, ServiceError


class CheckFailedError(Exception):
    """What was seen is not what was promised."""


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str

    @classmethod
    async def of(cls, name: str, trial: Awaitable[str]) -> "Check":
        """A trial returns what it saw, or fails."""
        try:
            return cls(name, True, await trial)
        except (CheckFailedError, InputError, ServiceError) as error:
            return cls(name, False, str(error))


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise CheckFailedError(otherwise)
