"""Who a controller is, and the numbers that it gives its plans and commands."""

from itertools import count


class Identity:
    def __init__(self, controller_id: str, run: int = 1, epoch: int = 0) -> None:
        """`run` is higher at each start, so no number is used twice even if none was saved."""
        self.controller_id = controller_id
        self.epoch = epoch
        """Of its tenure as the leader. 0 on a store that can have no standby."""
        self._run = run
        self._commands = count(1)
        self._plans = count(1)
        self._revisions = count(1)

    def next_command(self) -> tuple[str, int]:
        """An id and a sequence number."""
        number = next(self._commands)
        return f"{self._run}-{number}", (self._run << 32) + number

    def gave(self, command_id: str) -> bool:
        """Whether a command of this controller's is of this run."""
        return command_id.startswith(f"{self._run}-")

    def next_plan(self) -> str:
        return f"plan-{self._run}-{next(self._plans)}"

    def next_revision(self) -> int:
        """For positions on the market."""
        return (self._run << 32) + next(self._revisions)
