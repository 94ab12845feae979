"""How the grid operator's readings differ from the ledger, as JSON and as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from controller.analysis.report.figures import number
from controller.cli.output import print_table
from controller.cli.times import in_zone
from controller.market.ledger.meter_data import Difference, MeterData, Outcome
from controller.market.ledger.records import money
from controller.runtime.clock import iso
from controller.runtime.logs import printable

_HEADINGS = (
    *("Member", "New steps", "Changed steps", "Import kWh", "Change"),
    *("Export kWh", "Change", "Pays", "Change"),
)
_MOST_NOTES = 8


@dataclass(frozen=True)
class Settled:
    data: MeterData
    outcome: Outcome
    booked: bool
    notes: Sequence[str]
    zone: ZoneInfo

    def document(self) -> dict[str, object]:
        def fields(each: Difference) -> dict[str, object]:
            counts = {k: round(v, 6) for k, v in each._asdict().items() if "micros" not in k}
            amounts = {"total_before": each.before_micros, "total": each.micros}
            return counts | {key: f"{money(micros):f}" for key, micros in amounts.items()}

        return {
            "from": iso(self.data.start),
            "to": iso(self.data.end),
            "currency": self.outcome.currency,
            "changes": self.outcome.changes,
            "booked": self.booked,
            "steps_on_earlier_rules": self.outcome.steps_on_earlier_rules,
            "read_as": list(self.notes),
            "sites": {site: fields(each) for site, each in self.outcome.differences.items()},
        }

    def print(self) -> None:
        differences, times = self.outcome.differences, (self.data.start, self.data.end)
        first, last = (f"{each.astimezone(self.zone):%Y-%m-%d %H:%M}" for each in times)
        print(f"{first} to {last}, by the files. Money is in {printable(self.outcome.currency)}.")
        total = Difference._make(map(sum, zip(*differences.values(), strict=True)))
        rows = (_row(site, each) for site, each in differences.items())
        print_table(_HEADINGS, rows, total=_row("Total", total))
        for note in self.notes[:_MOST_NOTES]:
            print(f"Read as: {printable(in_zone(note, self.zone))}")
        for site, each in differences.items():
            if each.missing_steps:
                print(f"{printable(site)}: steps that the files lack: {each.missing_steps:,}")
            if each.outside_steps:
                why = "steps left out, since it was not a member when they were first booked"
                print(f"{printable(site)}: {why}: {each.outside_steps:,}")
        if earlier := self.outcome.steps_on_earlier_rules:
            print(
                f"Steps that keep an earlier scheme, rate or tariff, not the scenario's: "
                f"{earlier:,}. A booked step is not priced again."
            )
        if not self.outcome.changes:
            print("The ledger has these readings already. Nothing changes.")
        else:
            print("Booked." if self.booked else "Nothing is booked yet. To book this, add --book.")


def _row(label: str, each: Difference) -> list[str]:
    pairs = (
        (each.import_kwh, each.import_before_kwh),
        (each.export_kwh, each.export_before_kwh),
        (each.micros / 1e6, each.before_micros / 1e6),
    )
    figures = ((number(now), f"{round(now - before, 2) + 0.0:+,.2f}") for now, before in pairs)
    counts = f"{each.new_steps:,}", f"{each.changed_steps:,}"
    return [label, *counts, *(figure for pair in figures for figure in pair)]
