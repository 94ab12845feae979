"""An ORC: its table, its readings and runs, and its device."""

from controller.devices.orc.device import ORC, OrcDevice
from controller.devices.orc.reading import OrcReading
from controller.devices.orc.table import OrcTable

__all__ = ["ORC", "OrcDevice", "OrcReading", "OrcTable"]
