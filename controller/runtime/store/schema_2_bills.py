"""Version 2 of the tables that bills are made from."""

_METERING = """
    CREATE TABLE new_meters (
        site TEXT NOT NULL,
        commodity TEXT NOT NULL,
        start REAL NOT NULL,
        end REAL,
        lap INTEGER NOT NULL,
        import_kwh REAL NOT NULL,
        export_kwh REAL NOT NULL,
        estimated INTEGER NOT NULL,
        time REAL NOT NULL,
        power_kw REAL NOT NULL,
        import_counter_kwh REAL,
        export_counter_kwh REAL,
        import_ahead_kwh REAL NOT NULL,
        export_ahead_kwh REAL NOT NULL,
        PRIMARY KEY (site, commodity)
    ) WITHOUT ROWID;
    INSERT INTO new_meters
        SELECT site, commodity, start, NULL, 0, import_kwh, export_kwh, estimated OR NOT whole,
            time, power_kw, import_counter_kwh, export_counter_kwh, 0, 0
        FROM meters;
    DROP TABLE meters;
    ALTER TABLE new_meters RENAME TO meters;

    CREATE TABLE new_unsent_totals (
        start REAL NOT NULL,
        site TEXT NOT NULL,
        commodity TEXT NOT NULL,
        lap INTEGER NOT NULL,
        end REAL,
        import_kwh REAL NOT NULL,
        export_kwh REAL NOT NULL,
        buy_per_kwh REAL,
        sell_per_kwh REAL,
        estimated INTEGER NOT NULL,
        PRIMARY KEY (start, site, commodity, lap)
    ) WITHOUT ROWID;
    INSERT INTO new_unsent_totals
        SELECT start, site, commodity, 0, NULL, import_kwh, export_kwh, buy_per_kwh, sell_per_kwh,
            estimated
        FROM unsent_totals;
    DROP TABLE unsent_totals;
    ALTER TABLE new_unsent_totals RENAME TO unsent_totals;
"""

# Version 1 kept no step's length, so each is given the shortest time between two starts. Too short
# is safe: the rest of such a step becomes a step of its own.
_STEPS = """
    CREATE TABLE terms (
        number INTEGER PRIMARY KEY,
        since REAL NOT NULL,
        currency TEXT NOT NULL,
        terms_json TEXT NOT NULL
    );
    CREATE TABLE members (site TEXT PRIMARY KEY) WITHOUT ROWID;
    INSERT INTO members SELECT site FROM meter_totals
        UNION SELECT seller FROM trades UNION SELECT buyer FROM trades;
    CREATE TABLE steps (start REAL PRIMARY KEY, end REAL NOT NULL, terms INTEGER) WITHOUT ROWID;
    WITH starts AS (SELECT start FROM auctions UNION SELECT start FROM meter_totals),
        gaps AS (SELECT lead(start) OVER (ORDER BY start) - start AS seconds FROM starts),
        shortest AS (SELECT min(seconds) AS seconds FROM gaps WHERE seconds <= 86400)
    INSERT INTO steps
        SELECT start, start + coalesce(seconds, 3600 * first_hours, 1), NULL
        FROM starts JOIN shortest LEFT JOIN auctions USING (start);
    CREATE TABLE tariffs (
        start REAL NOT NULL,
        site TEXT NOT NULL,
        commodity TEXT NOT NULL,
        buy_per_kwh REAL NOT NULL,
        sell_per_kwh REAL NOT NULL,
        PRIMARY KEY (start, site, commodity)
    ) WITHOUT ROWID;
    CREATE TABLE rates (start REAL PRIMARY KEY, rates_json TEXT NOT NULL) WITHOUT ROWID;
"""

_TOTALS = """
    CREATE TABLE new_meter_totals (
        start REAL NOT NULL,
        site TEXT NOT NULL,
        commodity TEXT NOT NULL,
        number INTEGER NOT NULL,
        since REAL NOT NULL,
        until REAL NOT NULL,
        lap INTEGER NOT NULL,
        revision INTEGER NOT NULL,
        source INTEGER NOT NULL,
        import_kwh REAL NOT NULL,
        export_kwh REAL NOT NULL,
        buy_per_kwh REAL NOT NULL,
        sell_per_kwh REAL NOT NULL,
        estimated INTEGER NOT NULL,
        PRIMARY KEY (start, site, commodity, number)
    ) WITHOUT ROWID;
    INSERT INTO new_meter_totals
        SELECT start, site, commodity, revision, start, end, 0, revision, 1, import_kwh, export_kwh,
            buy_per_kwh, sell_per_kwh, estimated
        FROM meter_totals JOIN steps USING (start);
    DROP TABLE meter_totals;
    ALTER TABLE new_meter_totals RENAME TO meter_totals;
"""

_APPEND_ONLY = "".join(
    f"CREATE TRIGGER no_{change.lower()}_of_{table} BEFORE {change} ON {table} "
    "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;"
    for table in ("terms", "members", "steps", "tariffs", "rates", "meter_totals")
    for change in ("UPDATE", "DELETE")
)

BILLS = _METERING + _STEPS + _TOTALS + _APPEND_ONLY
