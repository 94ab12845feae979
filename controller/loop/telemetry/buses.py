"""The demand on a site's two buses, and how long its readings may take to show a setpoint."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from controller.devices.device import Device, Reading
from controller.devices.meters import METER_OF, MeterReading
from controller.loop.telemetry.demand import DemandEstimator, StuckMeter
from controller.loop.telemetry.response import Contribution, Response, blind_time_s
from solver.inputs import Commodity

_LONGEST_BLIND_S = 900.0
_WARY_FOR = timedelta(days=1)
_STUCK = "its values stay the same although the devices have moved; if it is slow, set reading_lag"


class Buses:
    """Each bout of hunting doubles the blind time for a day, which calms the loop."""

    def __init__(self, responses: Mapping[Device, Response], reading_lag: timedelta) -> None:
        self.blind_s = self._usual_blind_s = blind_time_s(reading_lag)
        self.hunted_at: datetime | None = None
        self._responses = responses
        self._estimators = defaultdict[Device, DemandEstimator](DemandEstimator)
        self._stuck = defaultdict[Device, StuckMeter](StuckMeter)

    def demand_kw(self, meter: Device) -> float:
        return self._estimators[meter].demand_kw

    def update(
        self, readings: Mapping[Device, Reading], now: datetime, asleep: Collection[Device]
    ) -> dict[Device, str]:
        """Returns the meters that are not to be believed, and why."""
        problems = {}
        if self.hunted_at and abs(now - self.hunted_at) > _WARY_FOR:
            self.hunted_at, self.blind_s = None, self._usual_blind_s
        for bus, device in METER_OF.items():
            if not isinstance(meter := readings.get(device), MeterReading):
                self._estimators.pop(device, None)
                continue
            metered_s = min(meter.time, now).timestamp()
            parts = {
                each: self._contribution(each, reading, metered_s, bus)
                for each, reading in readings.items()
                if not isinstance(reading, MeterReading) and each not in asleep
            }
            estimator = self._estimators[device]
            estimator.update(meter, parts)
            if self._stuck[device].check(meter, estimator.forced_kw, self.blind_s):
                problems[device] = _STUCK
            elif estimator.is_hunting(self.blind_s):
                self.hunted_at, self.blind_s = (
                    now,
                    min(max(2 * self.blind_s, 1.0), _LONGEST_BLIND_S),
                )
        return problems

    def _contribution(
        self, device: Device, reading: Reading, metered_s: float, bus: Commodity
    ) -> Contribution:
        if device.is_controlled and device.buses[0] == bus:
            return self._responses[device].contribution(metered_s, self.blind_s)
        if bus == Commodity.HEAT and (ratio := reading.heat_per_kw):
            power = self._responses[device].contribution(metered_s, self.blind_s)
            return power.as_heat(ratio, reading.into_kw(bus))
        return Contribution.uncontrolled(reading.into_kw(bus))
