"""A community with no controller, and the grid operator's files for it."""

from collections import Counter
from datetime import UTC, datetime, timedelta

from controller.inputs.scenario import load_scenario
from controller.runtime.store.database import CONTROLLER_STORE, reading_database
from controller.runtime.store.dialect import tables
from tests.support.processes import invoke, invoke_json
from tests.support.scenarios import write_scenario, write_toml

START = datetime(2026, 6, 1, 12, tzinfo=UTC)
PRO_RATA = {"scheme": "pro-rata", "price_per_kwh": 0.15}
STATIC = PRO_RATA | {"scheme": "static"}
PREMIUM = {"scheme": "premium", "premium_per_kwh": 0.1}
_CHANNELS = {way: {"file": "{meter}.csv", "column": way} for way in ("import", "export")}


class Office:
    """`sites` are by name. The grid asks 0.30 and pays 0.05."""

    def __init__(self, folder, sites, market, minutes=60, **others):
        self.folder, self.step, self.sites = folder, timedelta(minutes=minutes), sites
        self.tables = {"horizon": {"step": f"{minutes}min"}, **others}
        self.edit(market)
        numbers = [f'"{name}" = "m{n}"' for n, name in enumerate(map(_escaped, sites))]
        self.meters = write_toml(folder / "meters.toml", _CHANNELS)
        self.meters.write_text("\n".join([self.meters.read_text(), "[sites]", *numbers]))

    def edit(self, market):
        sites = ({"name": name, **keys} for name, keys in self.sites.items())
        self.path = write_scenario(self.folder, *sites, market=market, **self.tables)

    def file(self, site):
        return self.folder / f"m{list(self.sites).index(site)}.csv"

    def receive(self, readings, start=START):
        """By site, each step's net kWh, or its import and export. None is a missing row."""
        for site, values in readings.items():
            rows = ["time,import (kWh),export (kWh)"]
            for index, kwh in enumerate(values):
                if kwh is not None:
                    both = kwh if isinstance(kwh, tuple) else (max(kwh, 0), max(-kwh, 0))
                    rows.append(f"{(start + index * self.step).isoformat()},{both[0]},{both[1]}")
            self.file(site).write_text("\n".join(rows))
        return self

    def settle(self, *options):
        return invoke_json("sorc", "settle", self.path, self.meters, *options)

    def refusal(self, *options):
        result = invoke("sorc", "settle", self.path, self.meters, "--book", *options)
        assert result.exit_code != 0
        return " ".join(result.output.split())

    def statements(self, *options):
        period = ("--from", "2025-01-01", "--to", "2026-07-01")
        return invoke_json("sorc", "statement", self.path, *period, *options)["sites"]

    def column(self, key):
        return [float(each[key]) for each in self.statements().values()]

    def rows(self, table):
        return self.stored()[table]

    def stored(self):
        """The rows of each table."""
        with reading_database(load_scenario(self.path).store(CONTROLLER_STORE)) as store:
            return {name: store.execute(f"SELECT * FROM {name}").fetchall() for name in tables()}

    def balances(self):
        """What each account has received in each step, in millionths."""
        found = Counter()
        for start, _, _, _, payer, payee, _, micros in self.rows("entries"):
            found[start, payer] -= micros
            found[start, payee] += micros
        return found


def _escaped(name):
    return name.replace("\\", "\\\\").replace('"', '\\"')
