"""What the judges of one site may know: the plant, the scenario, and what was done to them."""

from dataclasses import dataclass, field
from datetime import datetime
from math import inf

from controller.devices.device import Device
from controller.devices.orc import ORC
from controller.runtime.clock import CLOCK_SKEW, Clock
from simulators.soak.plant import SoakPlant
from solver.assets import Orc, Site

SLACK_KW = 0.3
"""Less than this is neither past a limit nor a swing."""


@dataclass
class Scene:
    """Times are on the monotonic clock. Each `..._s` is when something was last so."""

    plant: SoakPlant
    site: Site
    """As the scenario has it now."""
    clock: Clock
    dispatch_s: float
    paused: bool = False
    overrides: dict[Device, tuple[datetime, datetime]] = field(default_factory=dict)
    event_s: float = 0.0
    unattended_s: float = 0.0
    """The controller was down, paused or without a true meter reading."""
    orc_changed_s: float = 0.0
    """The ORC ended a warm-up, or stopped unasked."""
    blind_jump_s: float = -inf
    """The clock was set forward while the controller was down."""

    @property
    def now_s(self) -> float:
        return self.clock.monotonic()

    @property
    def disturbed_s(self) -> float:
        ends_s = (end_s for end_s in self.plant.faulty_until_s.values() if end_s <= self.now_s)
        return max(self.event_s, self.unattended_s, self.orc_changed_s, *ends_s)

    @property
    def lateness_s(self) -> float:
        """The longest from a change in a device until the answer to it takes effect."""
        traits = self.plant.member.simulator
        lateness = traits.device_every + traits.device_late + traits.battery_dead_time
        return lateness.total_seconds() + 2 * self.dispatch_s

    def is_overridden(self, device: Device) -> bool:
        span = self.overrides.get(device)
        return span is not None and span[0] - CLOCK_SKEW <= self.clock.now() < span[1]

    def has_heat(self, power_kw: float, seconds: float) -> bool:
        """Whether the tank alone could run the ORC at that power for that long."""
        orc = ORC.unit_in(self.site, Orc)
        return self.plant.loop.level_kwh >= power_kw / orc.efficiency * seconds / 3600
