"""The controller's Prometheus metrics. Events are counted; states are read at each scrape."""

from collections.abc import Callable, Iterator
from operator import attrgetter

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.loop.status import AlarmKind, Mode, SiteStatus, Status

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


class Metrics:
    def __init__(self, status: Callable[[], Status]) -> None:
        self.registry = CollectorRegistry()
        self._status = status
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.readings = self._counter("readings", "Readings that arrived.", "device", "result")
        self.plans = self._counter("plans", "Attempts to plan a site.", "result")
        self.setpoints = self._counter("setpoints", "Setpoints sent.", "device", "result")
        self.clearings = self._counter("clearings", "Attempts to trade.", "result")
        self.plan_seconds = self._histogram("plan", "Time to plan and trade for all sites due.")
        self.dispatch_seconds = self._histogram("dispatch", "Time to command all sites.")

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        for name, moment in (("plan", status.planned_at), ("dispatch", status.dispatched_at)):
            yield GaugeMetricFamily(
                f"sorc_last_{name}_timestamp_seconds",
                f"When the loop last finished a {name}. 0: not yet.",
                moment.timestamp() if moment else 0,
            )
        yield GaugeMetricFamily("sorc_shadow", "1 if nothing is commanded.", int(status.shadow))
        alarms = _gauge("alarms", "Alarms that are raised now. No site: the controller's.", "kind")
        for site, raised in [("", status.alarms), *((s.site, s.alarms) for s in status.sites)]:
            for kind in AlarmKind:
                if count := sum(alarm.kind == kind for alarm in raised):
                    alarms.add_metric([site, kind], count)
        yield alarms
        yield from _site_gauges(status.sites)
        yield from _device_gauges(status.sites)
        yield from _site_totals(status.sites)

    @staticmethod
    def total(counter: Counter, *results: str) -> int:
        """How many of a counter's events had one of these results."""
        samples = (sample for family in counter.collect() for sample in family.samples)
        counts = (each for each in samples if each.name.endswith("_total"))
        return round(sum(each.value for each in counts if each.labels["result"] in results))

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"sorc_{name}_total", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        name = f"sorc_{name}_duration_seconds"
        return Histogram(name, text, buckets=_SECONDS, registry=self.registry)


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"sorc_{name}", text, labels=["site", *labels])


def _site_gauges(sites: tuple[SiteStatus, ...]) -> list[Metric]:
    mode = _gauge("site_mode", "1 for where the site's setpoints come from.", "mode")
    degraded = _gauge("site_degraded", "1 while a reading that control needs is unusable.")
    demand = _gauge("site_demand_kw", "Measured demand.")
    text = "Mean absolute error one step ahead, over about a day, in the quantity's unit."
    forecast_error = _gauge("forecast_error", text, "quantity")
    for site in sites:
        for each in Mode:
            mode.add_metric([site.site, each], int(site.mode == each))
        degraded.add_metric([site.site], int(site.degraded))
        if site.demand_kw is not None:
            demand.add_metric([site.site], site.demand_kw)
        for quantity, error in site.forecast_errors.items():
            if error is not None:
                forecast_error.add_metric([site.site, quantity], error)
    return [mode, degraded, demand, forecast_error]


def _device_gauges(sites: tuple[SiteStatus, ...]) -> list[Metric]:
    power = _gauge("power_kw", "Measured power, or a heat device's heat, into the site.", "device")
    setpoint = _gauge("setpoint_kw", "The power that dispatch asks for.", "device")
    level = _gauge("level_kwh", "What the device's store holds; for an ORC, its tank.", "device")
    read_at = _gauge("reading_timestamp_seconds", "Time of the last good reading.", "device")
    for site in sites:
        for device in site.devices:
            labels = [site.site, device.device]
            read_at.add_metric(labels, device.read_at.timestamp() if device.read_at else 0)
            values = (device.power_kw, device.setpoint_kw, device.level_kwh)
            for gauge, value in zip((power, setpoint, level), values, strict=True):
                if value is not None:
                    gauge.add_metric(labels, value)
    return [power, setpoint, level, read_at]


def _site_totals(sites: tuple[SiteStatus, ...]) -> Iterator[Metric]:
    for name, text, read in (
        ("imported_kwh", "Energy in through the meter.", attrgetter("imported_kwh")),
        ("exported_kwh", "Energy out through the meter.", attrgetter("exported_kwh")),
        ("orc_run_hours", "Hours that the ORC has run.", attrgetter("usage.orc_run_hours")),
        ("orc_starts", "Starts of the ORC.", attrgetter("usage.orc_starts")),
        ("discharged_kwh", "What the battery has delivered.", attrgetter("usage.discharged_kwh")),
    ):
        totals = CounterMetricFamily(f"sorc_{name}_total", text, labels=["site"])
        for site in sites:
            totals.add_metric([site.site], read(site))
        yield totals
