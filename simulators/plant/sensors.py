"""What stands between the truth and a reading: noise, delay and faults."""

from collections import defaultdict, deque
from dataclasses import replace
from datetime import timedelta
from random import Random

from controller.devices.collector import WeatherReading
from controller.devices.device import PowerReading, Reading
from controller.devices.meters import METER
from controller.inputs.scenario import Member
from simulators.faults.faults import FaultKind, Faults

_REMEMBERED = 20_000


class Sensors:
    def __init__(self, member: Member, faults: Faults) -> None:
        self._noise, self._delay = member.simulator.sensor_noise, member.simulator.sensor_delay
        self._faults, self._random = faults, Random(member.name)
        self._under_way: defaultdict[str, deque[Reading]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED)
        )
        self._shown: dict[str, Reading] = {}

    def show(self, true: Reading) -> Reading | None:
        """What the sensors show now. A late reading keeps the time at which it was taken."""
        device, faults = true.device, self._faults
        if not (faults or self._noise or self._delay):
            self._shown[device] = true
            return true
        if faults.on(FaultKind.DROPOUT, device):
            return None
        if faults.on(FaultKind.STUCK, device) and device in self._shown:
            return replace(self._shown[device], time=true.time)
        if not faults.on(FaultKind.FREEZE, device):
            latency = faults.on(FaultKind.LATENCY, device)
            due = true.time - self._delay - (latency.delay if latency else timedelta())
            under_way = self._under_way[device]
            under_way.append(self._distorted(true))
            while under_way and (under_way[0].time <= due or under_way[0].time > true.time):
                self._shown[device] = under_way.popleft()
        return self._shown.get(device)

    def _distorted(self, true: Reading) -> Reading:
        gain = self._random.gauss(1.0, self._noise)
        if true.device == METER and self._faults.on(FaultKind.SIGN_FLIP, true.device):
            gain = -gain
        if isinstance(true, PowerReading) and true.power_kw:
            return replace(true, power_kw=true.power_kw * gain)
        if isinstance(true, WeatherReading) and true.irradiance_w_m2:
            return replace(true, irradiance_w_m2=true.irradiance_w_m2 * gain)
        return true
