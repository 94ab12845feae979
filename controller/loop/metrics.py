"""The Prometheus metrics of the loop's events. Those of its state are in `service.monitoring`."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.readings = self._counter(
            "readings", "Readings that arrived: taken or passed_over.", "device", "result"
        )
        self.plans = self._counter(
            "plans",
            "Attempts to plan a site: optimal, feasible, failed, rejected, timeout or crashed.",
            "result",
        )
        self.setpoints = self._counter(
            "setpoints",
            "Setpoints sent: accepted, clamped, refused, unanswered or shadow.",
            "device",
            "result",
        )
        self.clearings = self._counter(
            "clearings", "Attempts to trade: cleared or failed.", "result"
        )
        self.plan_seconds = self._histogram("plan", "Time to plan and trade for all sites due.")
        self.dispatch_seconds = self._histogram("dispatch", "Time to command the sites of a turn.")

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
