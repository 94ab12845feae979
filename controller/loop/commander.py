"""Holds one site's leases: which setpoints must be sent, and what became of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from controller.devices.device import Device
from controller.devices.setpoints import Control, Outcome, Refusal, Setpoint, Verdict
from controller.loop.identity import Identity
from controller.loop.status import Alarm, AlarmKind
from controller.runtime.errors import InputError, ServiceError

_SAME_KW = 1e-3


class Link(Protocol):
    """The way to an endpoint: a gRPC client, or in a backtest the endpoint itself."""

    async def command(self, device: Device, setpoint: Setpoint) -> Outcome: ...


@dataclass(frozen=True)
class Command:
    site: str
    device: Device
    setpoint: Setpoint


class Commander:
    """Sends a setpoint when it changes, and again before its lease runs out."""

    def __init__(self, site: str, identity: Identity, lease: timedelta) -> None:
        self.link: Link | None = None
        self.clamps: dict[Device, str] = {}
        """Why the last setpoint was held back. Empty if it was not."""
        self._site, self._identity, self._lease = site, identity, lease
        self._controller_id = identity.controller_id
        self._taken: dict[Device, Setpoint] = {}
        self._alarms: dict[Device, Alarm] = {}

    @property
    def alarms(self) -> Mapping[Device, Alarm]:
        return self._alarms

    def holds(self, control: Control | None) -> bool:
        """Whether a device says that it obeys this controller, whose name TLS may have prefixed."""
        name = control.controller_id if control and control.leased else ""
        return name == self._controller_id or name.endswith(f"/{self._controller_id}")

    def due(
        self,
        wanted_kw: Mapping[Device, float | None],
        controls: Mapping[Device, Control],
        now: datetime,
        grid_kw: Mapping[Device, float],
    ) -> list[Command]:
        """Commands for what has changed and for leases that need renewing. None releases."""
        commands = []
        for device, power_kw in wanted_kw.items():
            target_kw, taken = grid_kw.get(device), self._taken.get(device)
            is_new = taken and target_kw is not None and _differ(taken.grid_kw, target_kw)
            if self.link and (
                is_new or self._needs_sending(device, power_kw, controls.get(device), now)
            ):
                name, sequence = self._identity.next_command()
                setpoint = Setpoint(
                    name,
                    self._controller_id,
                    sequence,
                    now,
                    self._lease,
                    power_kw,
                    self._site,
                    target_kw,
                    self._identity.epoch,
                )
                commands.append(Command(self._site, device, setpoint))
        return commands

    async def send(self, command: Command) -> Outcome | str:
        """The endpoint's answer, or "unanswered"."""
        assert self.link
        device, setpoint = command.device, command.setpoint
        self._taken.pop(device, None)
        self.clamps.pop(device, None)
        try:
            outcome = await self.link.command(device, setpoint)
        except (ServiceError, InputError) as error:
            self._alarms[device] = Alarm(AlarmKind.COMMAND, f"{device} setpoint: {error}")
            return "unanswered"
        if outcome.verdict == Verdict.REFUSED:
            rival = outcome.refusal in (Refusal.OTHER_CONTROLLER, Refusal.OLD_EPOCH)
            kind = AlarmKind.OTHER_CONTROLLER if rival else AlarmKind.COMMAND
            cure = "; if the store was rebuilt, run `sorc reset-epoch`" if outcome.epoch else ""
            self._alarms[device] = Alarm(kind, f"{device} setpoint refused: {outcome.reason}{cure}")
        else:
            self._taken[device], self.clamps[device] = setpoint, outcome.reason
            self._alarms.pop(device, None)
        return outcome

    def _needs_sending(
        self, device: Device, power_kw: float | None, control: Control | None, now: datetime
    ) -> bool:
        taken = self._taken.get(device)
        if power_kw is None:
            self._alarms.pop(device, None)
            if (
                self._identity.epoch
                and control
                and self._is_open_to_the_last_leader(control, taken)
            ):
                return True
            return taken.power_kw is not None if taken else self.holds(control)
        return (
            taken is None
            or _differ(taken.power_kw, power_kw)
            or not timedelta() <= now - taken.issued_at < self._lease / 4
            or not self.holds(control)
        )

    def _is_open_to_the_last_leader(self, control: Control, taken: Setpoint | None) -> bool:
        """An idle device's endpoint has yet to hear of this epoch, or has passed over it."""
        if not control.leased:
            return taken is None
        return self.holds(control) and not self._identity.gave(control.setpoint_id)


def _differ(taken_kw: float | None, wanted_kw: float) -> bool:
    return taken_kw is None or abs(taken_kw - wanted_kw) > _SAME_KW
