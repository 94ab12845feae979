"""The metrics of the controller's state, which are read from its status at each scrape."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.inputs.scenario import Scenario
from controller.loop.status import Mode, SiteStatus, Status


@dataclass(frozen=True, eq=False)
class Gauges:
    status: Callable[[], Status]
    scenario: Scenario

    def collect(self) -> Iterator[Metric]:
        status = self.status()
        yield from _of_the_loop(status, self.scenario)
        yield _alarms(status)
        yield _unbilled(status)
        for of_sites in (_control, _devices, _savings, _totals):
            yield from of_sites(status.sites)


def _of_the_loop(status: Status, scenario: Scenario) -> Iterator[Metric]:
    for name, moment in (("plan", status.planned_at), ("dispatch", status.dispatched_at)):
        yield GaugeMetricFamily(
            f"sorc_last_{name}_timestamp_seconds",
            f"When the loop last finished a {name}. 0: not yet.",
            moment.timestamp() if moment else 0,
        )
    for name, text, length in (
        ("step", "The length of a plan's step.", scenario.step),
        ("lease", "How long a setpoint holds unless it is renewed.", scenario.controller.lease),
        ("stale_after", "How long a reading counts.", scenario.controller.readings_last),
    ):
        yield GaugeMetricFamily(f"sorc_{name}_seconds", text, length.total_seconds())
    yield GaugeMetricFamily("sorc_shadow", "1 if nothing is commanded.", int(status.shadow))


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"sorc_{name}", text, labels=["site", *labels])


def _alarms(status: Status) -> Metric:
    alarms = _gauge("alarms", "Alarms that are raised now. No site: the controller's.", "kind")
    for site, raised in [("", status.alarms), *((s.site, s.alarms) for s in status.sites)]:
        for kind, count in Counter(alarm.kind for alarm in raised).items():
            alarms.add_metric([site, kind], count)
    return alarms


def _unbilled(status: Status) -> Metric:
    unbilled = _gauge("unbilled_kwh", "Metered energy that waits for its price or for the market.")
    for site, kwh in ({s.site: 0.0 for s in status.sites} | dict(status.unbilled_kwh)).items():
        unbilled.add_metric([site], kwh)
    return unbilled


def _control(sites: Sequence[SiteStatus]) -> list[Metric]:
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


def _devices(sites: Sequence[SiteStatus]) -> list[Metric]:
    power = _gauge("power_kw", "Measured power, or a heat device's heat, into the site.", "device")
    setpoint = _gauge(
        "setpoint_kw", "The power asked for, into the site. For PV it is a limit.", "device"
    )
    level = _gauge("level_kwh", "What the device's store holds; for an ORC, its tank.", "device")
    read_at = _gauge(
        "reading_timestamp_seconds", "Time of the last good reading. 0: never.", "device"
    )
    info = _gauge(
        "device_info",
        "1 for each device, which goes by its name or else its kind.",
        "device",
        "kind",
    )
    text = "A figure learnt from readings, as a multiple of the scenario's. None while they agree."
    learnt = _gauge("correction_ratio", text, "device", "figure")
    for site in sites:
        for device in site.devices:
            labels = [site.site, device.device]
            info.add_metric([*labels, device.device.kind], 1)
            for figure, multiple in device.corrections.items():
                learnt.add_metric([*labels, figure], multiple)
            read_at.add_metric(labels, device.read_at.timestamp() if device.read_at else 0)
            values = (device.power_kw, device.setpoint_kw, device.level_kwh)
            for gauge, value in zip((power, setpoint, level), values, strict=True):
                if value is not None:
                    gauge.add_metric(labels, value)
    return [power, setpoint, level, read_at, info, learnt]


def _savings(sites: Sequence[SiteStatus]) -> list[Metric]:
    price = _gauge(
        "price_per_kwh", "The grid's present price of electricity, to buy and to sell.", "side"
    )
    estimated = _gauge("price_estimated", "1 if no price was published for the present step.")
    traded = _gauge(
        "traded_kw", "Bought from peers for this step, as agreed. Below 0: sold.", "commodity"
    )
    saving = _gauge("saving_per_hour", "Money saved by the assets, and by agreed trades.", "source")
    for name, savings in ((site.site, site.savings) for site in sites if site.savings):
        price.add_metric([name, "buy"], savings.buy_per_kwh)
        price.add_metric([name, "sell"], savings.sell_per_kwh)
        estimated.add_metric([name], int(savings.prices_are_estimates))
        for commodity, power_kw in savings.bought_kw.items():
            traded.add_metric([name, commodity], power_kw)
        saving.add_metric([name, "assets"], savings.saved_by_assets_per_hour)
        saving.add_metric([name, "trade"], savings.saved_by_trade_per_hour)
    return [price, estimated, traded, saving]


def _totals(sites: Sequence[SiteStatus]) -> Iterator[Metric]:
    for name, text, field, scale in (
        ("imported_kwh", "Energy in through the meter.", "imported_kwh", 1),
        ("exported_kwh", "Energy out through the meter.", "exported_kwh", 1),
        ("orc_run_seconds", "How long the site's ORCs have run.", "usage.orc_run_hours", 3600),
        ("orc_starts", "Starts of the site's ORCs.", "usage.orc_starts", 1),
        ("discharged_kwh", "What the site's batteries have delivered.", "usage.discharged_kwh", 1),
    ):
        totals = CounterMetricFamily(f"sorc_{name}_total", text, labels=["site"])
        for site in sites:
            totals.add_metric([site.site], scale * attrgetter(field)(site))
        yield totals
