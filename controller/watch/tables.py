"""The figures and tables of the live page."""

from collections.abc import Iterable, Sequence

from controller.devices.readings import Device
from controller.loop.status import Alarm, DeviceStatus, Mode, SiteStatus
from controller.report import blocks
from controller.report.blocks import Block
from controller.report.figures import number
from solver.inputs import Commodity
from solver.market import Trade

MOST_ROWS = 200


def headline(sites: Sequence[SiteStatus], currency: str) -> Block:
    takings = [site.takings for site in sites if site.takings]
    by_assets = sum(each.saved_by_assets_per_hour for each in takings)
    by_trade = sum(each.saved_by_trade_per_hour for each in takings)
    bought_kw = [each.bought_kw[Commodity.POWER] for each in takings]
    traded_kw = max(sum(kw for kw in bought_kw if kw > 0), -sum(kw for kw in bought_kw if kw < 0))
    orc, pv, battery, meter = (
        sum(_device(site, device).power_kw or 0.0 for site in sites)
        for device in (Device.ORC, Device.PV, Device.BATTERY, Device.METER)
    )
    demand_kw = sum(site.demand_kw or 0.0 for site in sites)
    grid = f"{number(abs(meter), 1)} kW {'imported' if meter >= 0 else 'exported'}"
    stored = f"batteries {'give' if battery >= 0 else 'take'} {number(abs(battery), 1)} kW"
    planned, degraded = sum(s.mode == Mode.PLAN for s in sites), sum(s.degraded for s in sites)
    control = ("On plan", f"{planned:,} of {len(sites):,}", f"{degraded:,} degraded")
    return blocks.cards(
        control if len(sites) > 1 else ("Mode", sites[0].mode, "degraded" * degraded),
        ("Demand", f"{number(demand_kw, 1)} kW", grid),
        ("ORC and PV", f"{number(orc + pv, 1)} kW", stored),
        ("Traded", f"{number(traded_kw, 1)} kW", "agreed for this step"),
        (
            "Saving an hour",
            f"{number(by_assets + by_trade)} {currency}",
            f"{number(by_trade)} by trade",
        ),
    )


def alarms_table(alarms: Sequence[tuple[str, Alarm]]) -> list[Block]:
    rows = [(blocks.site_link(site) if site else "", a.kind, a.detail) for site, a in alarms]
    headings = ["Site", "Kind", "Detail"]
    return (
        [_first_rows("Alarms", headings, rows, text_columns=range(3), alert=True)] if rows else []
    )


def sites_table(sites: Iterable[SiteStatus]) -> Block:
    """Those that need attention come first."""
    rows = [
        (
            blocks.site_link(site.site),
            site.mode + ", degraded" * site.degraded,
            number(site.demand_kw),
            *(
                number(_device(site, d).power_kw)
                for d in (Device.METER, Device.ORC, Device.BATTERY)
            ),
            site.reason,
        )
        for site in sorted(sites, key=lambda site: (not site.alarms, site.mode == Mode.PLAN))
    ]
    headings = ["Site", "Mode", "Demand kW", "Import kW", "ORC kW", "Battery kW", "Doing"]
    return _first_rows("Sites", headings, rows, text_columns=(0, 1, 6))


def devices_table(site: SiteStatus) -> Block:
    rows = (
        (each.device, *map(number, (each.setpoint_kw, each.power_kw, each.level_kwh)))
        for each in site.devices
        if each.device != Device.WEATHER
    )
    return blocks.table("Devices", ["Device", "Setpoint kW", "Measured kW", "Stored kWh"], rows)


def trades_table(trades: Iterable[Trade], currency: str) -> list[Block]:
    rows = [
        (t.seller, t.buyer, t.commodity, number(t.kwh, 3), number(t.price_per_kwh, 4))
        for t in sorted(trades, key=lambda trade: -trade.kwh)
    ]
    headings = ["Seller", "Buyer", "Of", "kWh", f"{currency} per kWh"]
    return (
        [_first_rows("Trades in this step", headings, rows, text_columns=range(3))] if rows else []
    )


def _first_rows(
    title: str,
    headings: Sequence[str],
    rows: Sequence[Sequence[blocks.Cell]],
    *,
    text_columns: Sequence[int],
    alert: bool = False,
) -> Block:
    table = blocks.table(title, headings, rows[:MOST_ROWS], text_columns=text_columns)
    cut = len(rows) > MOST_ROWS
    note = f"The first {MOST_ROWS} of {len(rows):,}. Search for a site to see others." * cut
    return table | {"note": note, "alert": alert}


def _device(site: SiteStatus, device: Device) -> DeviceStatus:
    found = (each for each in site.devices if each.device == device)
    return next(found, None) or DeviceStatus(device, None, None, None, None)
