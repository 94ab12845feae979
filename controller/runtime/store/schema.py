"""The store's tables. Times are seconds since 1970, and columns of JSON say so.

A store's version is the number of migrations that it has had. A released migration never changes:
add another.
"""

from controller.runtime.store.schema_2_bills import BILLS
from controller.runtime.store.schema_2_records import RECORDS

APPLICATION_ID = 0x736F7263  # "sorc"

_CONTROLLER = """
    CREATE TABLE runs (
        number INTEGER PRIMARY KEY,
        controller_id TEXT NOT NULL,
        time REAL NOT NULL
    );
    CREATE TABLE readings (
        time REAL NOT NULL,
        site TEXT NOT NULL,
        device TEXT NOT NULL,
        measurements_json TEXT NOT NULL,
        PRIMARY KEY (time, site, device)
    ) WITHOUT ROWID;
    CREATE TABLE plans (
        id TEXT PRIMARY KEY,
        time REAL NOT NULL,
        site TEXT NOT NULL,
        plan_json TEXT NOT NULL
    );
    CREATE INDEX plans_by_time ON plans (time);
    CREATE TABLE commands (
        id TEXT NOT NULL UNIQUE,
        time REAL NOT NULL,
        site TEXT NOT NULL,
        device TEXT NOT NULL,
        power_kw REAL,
        mode TEXT NOT NULL,
        reason TEXT NOT NULL,
        plan_id TEXT,
        inputs_json TEXT NOT NULL,
        outcome TEXT,
        outcome_reason TEXT,
        target_kw REAL
    );
    CREATE INDEX commands_by_time ON commands (time);
    CREATE TABLE usage (
        site TEXT PRIMARY KEY,
        orc_running INTEGER,
        orc_switched_at REAL,
        orc_run_hours REAL NOT NULL,
        orc_starts INTEGER NOT NULL,
        discharged_kwh REAL NOT NULL,
        state_of_health REAL,
        heat_peak_kw REAL NOT NULL,
        heat_peak_month TEXT NOT NULL
    );
    CREATE TABLE history (
        time REAL NOT NULL,
        site TEXT NOT NULL,
        quantity TEXT NOT NULL,
        mean REAL NOT NULL,
        PRIMARY KEY (time, site, quantity)
    ) WITHOUT ROWID;
    CREATE TABLE pushed_series (
        time REAL NOT NULL,
        site TEXT NOT NULL,
        quantity TEXT NOT NULL,
        start REAL NOT NULL,
        end REAL NOT NULL,
        values_json TEXT NOT NULL
    );
    CREATE TABLE orders (
        time REAL NOT NULL,
        operator TEXT NOT NULL,
        site TEXT NOT NULL,
        action TEXT NOT NULL,
        device TEXT,
        power_kw REAL,
        until REAL
    );
    CREATE TABLE meters (
        site TEXT NOT NULL,
        commodity TEXT NOT NULL,
        start REAL NOT NULL,
        import_kwh REAL NOT NULL,
        export_kwh REAL NOT NULL,
        estimated INTEGER NOT NULL,
        whole INTEGER NOT NULL,
        time REAL NOT NULL,
        power_kw REAL NOT NULL,
        import_counter_kwh REAL,
        export_counter_kwh REAL,
        PRIMARY KEY (site, commodity)
    );
    CREATE TABLE unsent_totals (
        start REAL NOT NULL,
        site TEXT NOT NULL,
        commodity TEXT NOT NULL,
        import_kwh REAL NOT NULL,
        export_kwh REAL NOT NULL,
        buy_per_kwh REAL NOT NULL,
        sell_per_kwh REAL NOT NULL,
        estimated INTEGER NOT NULL,
        PRIMARY KEY (start, site, commodity)
    );
"""
_MARKET = """
    CREATE TABLE auctions (
        start REAL PRIMARY KEY,
        first_hours REAL NOT NULL
    );
    CREATE TABLE trades (
        start REAL NOT NULL,
        seller TEXT NOT NULL,
        buyer TEXT NOT NULL,
        kwh REAL NOT NULL,
        price_per_kwh REAL NOT NULL,
        wheeling_per_kwh REAL NOT NULL,
        commodity TEXT NOT NULL,
        UNIQUE (start, commodity, seller, buyer)
    );
    CREATE TABLE shares (
        start REAL NOT NULL,
        site TEXT NOT NULL,
        micros INTEGER NOT NULL,
        PRIMARY KEY (start, site)
    );
    CREATE TABLE meter_totals (
        start REAL NOT NULL,
        site TEXT NOT NULL,
        commodity TEXT NOT NULL,
        revision INTEGER NOT NULL,
        import_kwh REAL NOT NULL,
        export_kwh REAL NOT NULL,
        buy_per_kwh REAL NOT NULL,
        sell_per_kwh REAL NOT NULL,
        estimated INTEGER NOT NULL,
        PRIMARY KEY (start, site, commodity, revision)
    ) WITHOUT ROWID;
    CREATE TABLE unsettled (start REAL PRIMARY KEY);
    CREATE TABLE settlements (
        start REAL NOT NULL,
        commodity TEXT NOT NULL,
        number INTEGER NOT NULL,
        time REAL NOT NULL,
        final INTEGER NOT NULL,
        PRIMARY KEY (start, commodity, number)
    );
    CREATE TABLE entries (
        start REAL NOT NULL,
        commodity TEXT NOT NULL,
        settlement INTEGER NOT NULL,
        kind TEXT NOT NULL,
        payer TEXT NOT NULL,
        payee TEXT NOT NULL,
        micro_kwh INTEGER NOT NULL,
        micros INTEGER NOT NULL,
        PRIMARY KEY (start, commodity, settlement, kind, payer, payee)
    ) WITHOUT ROWID;
"""
_APPEND_ONLY = "".join(
    f"CREATE TRIGGER no_{change.lower()}_of_{table} BEFORE {change} ON {table} "
    "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;"
    for table in ("auctions", "trades", "shares", "meter_totals", "settlements", "entries")
    for change in ("UPDATE", "DELETE")
)

MIGRATIONS = (_CONTROLLER + _MARKET + _APPEND_ONLY, RECORDS + BILLS)
