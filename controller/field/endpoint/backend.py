"""What an endpoint needs from the plant behind it."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from controller.devices.device import Device, Reading
from controller.devices.setpoints import Rating


class DeviceError(Exception):
    """A device could not be reached, or would not take a command."""


class Backend(Protocol):
    """A gateway's PLCs, or a simulated plant."""

    @property
    def devices(self) -> Sequence[Device]: ...

    @property
    def ratings(self) -> Mapping[Device, Rating]:
        """Of the devices of kinds that take setpoints."""

    def read(self, device: Device) -> Reading | None:
        """The newest reading, without waiting. None while the device cannot be read."""

    def holds(self, device: Device) -> bool:
        """False once the device has lost what was last written, as in a restart of its PLC."""

    def fault(self, device: Device) -> str:
        """What keeps the device from obeying although it takes setpoints. Mostly empty."""

    async def write(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        """Tell a device its power. Raises `DeviceError`.

        `lease_s` is what is left of the lease, after which nothing may be written any more. It is
        None for the way to the safe state. A device with a grid target is given that instead.
        """
