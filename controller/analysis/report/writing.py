"""Writes a community's flows to a folder, as spreadsheets and as a page."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from uuid import uuid4

import numpy as np

from controller.analysis.report import blocks
from controller.analysis.report.bills import HEADINGS, Bill, bills_of, bills_table, total_of
from controller.analysis.report.blocks import Block
from controller.analysis.report.charts import flow_charts
from controller.analysis.report.figures import number, saving
from controller.analysis.report.flows import Flows, summed
from controller.analysis.report.page import Page
from controller.analysis.report.spreadsheet import to_csv
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from solver.inputs import Commodity, Floats
from solver.market import Trade

_MOST_CHARTED_SITE_STEPS = 200_000


def write_file(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the path") from None


def check_writable(folder: Path | None) -> None:
    """Before a long run, whose result would otherwise be lost."""
    if folder:
        write_file(trial := folder / f".{uuid4().hex}", "")
        trial.unlink()


def write_report(folder: Path, title: str, flows: Flows, lead: Sequence[Block] = ()) -> None:
    """`lead` goes under the headline figures."""
    bought, sold = flows.traded_kw()
    sites = {
        site.name: {**site.columns, "bought_kw": bought[site.name], "sold_kw": sold[site.name]}
        for site in flows.sites
    }
    bought, sold = flows.traded_kw(Commodity.HEAT)
    for name in (name for name, columns in sites.items() if "heat_import_kw" in columns):
        sites[name] |= {"heat_bought_kw": bought[name], "heat_sold_kw": sold[name]}
    times = [iso(edge_s) for edge_s in flows.horizon.edges_s[:-1]]
    bills = bills_of(flows)
    trades = ((times[trade.step], *trade[1:]) for trade in flows.trades)
    write_file(
        folder / "bills.csv", to_csv(["site", *Bill._fields], ((n, *b) for n, b in bills.items()))
    )
    write_file(folder / "trades.csv", to_csv(["time", *Trade._fields[1:]], trades))
    names = list(dict.fromkeys(name for columns in sites.values() for name in columns))
    write_file(folder / "steps.csv", to_csv(["time", "site", *names], _steps(times, sites, names)))
    write_file(folder / "report.html", _page(title, flows, sites, bills, lead).to_html())


def _steps(
    times: list[str], sites: Mapping[str, Mapping[str, Floats]], names: list[str]
) -> Iterator[Sequence[object]]:
    for site, columns in sites.items():
        values = (
            columns[name].tolist() if name in columns else [""] * len(times) for name in names
        )
        yield from zip(times, [site] * len(times), *values, strict=True)


def _page(
    title: str,
    flows: Flows,
    sites: Mapping[str, Mapping[str, Floats]],
    bills: Mapping[str, Bill],
    lead: Sequence[Block],
) -> Page:
    money = flows.currency
    times = blocks.local_times(flows.horizon.edges_s, flows.zone)
    demand, made, traded, _, grid_only, bill, unserved = total_of(bills)
    short_first = sorted(bills.items(), key=lambda each: -round(each[1].unserved_kwh, 1))
    *rows, total = bills_table(dict(short_first))
    prices = {"traded_per_kwh": _traded_per_kwh(flows)}
    views = {"the whole community": flow_charts(summed(list(sites.values())) | prices, money)}
    charted = list(sites)[: _MOST_CHARTED_SITE_STEPS // flows.horizon.steps]
    views |= {f"site {name}": flow_charts({**sites[name], **prices}, money) for name in charted}
    content = [
        blocks.cards(
            ("Bill", f"{number(bill)} {money}", f"{number(grid_only)} from the grid alone"),
            ("Saving", f"{number(grid_only - bill)} {money}", f"{saving(bill, grid_only)} of that"),
            ("Unserved", f"{number(unserved, 1)} kWh", "of the demand"),
            ("Made on site", f"{number(made, 0)} kWh", f"demand is {number(demand, 0)} kWh"),
            ("Traded", f"{number(traded, 0)} kWh", "between members"),
        ),
        *lead,
        blocks.table(f"Bills, in kWh and {money}", HEADINGS, rows, total=total),
        blocks.choice("Flows of", views),
        blocks.text("Bills hold energy and running costs, not the cost of building the plants."),
    ]
    if len(charted) < len(sites):
        content.append(
            blocks.text(f"The first {len(charted)} sites are charted; steps.csv has all.")
        )
    return Page(title, f"{times[0]} to {times[-1]}, {flows.zone.key}", content, times)


def _traded_per_kwh(flows: Flows) -> Floats:
    paid, kwh = np.zeros((2, flows.horizon.steps))
    for trade in (each for each in flows.trades if each.commodity == Commodity.POWER):
        paid[trade.step] += trade.kwh * trade.price_per_kwh
        kwh[trade.step] += trade.kwh
    return np.asarray(paid / np.where(kwh > 0, kwh, np.nan))
