"""The store's tables. Times are seconds since 1970, and columns of JSON say so.

A store's version is the number of migrations that it has had. A released migration never changes:
add another.
"""

APPLICATION_ID = 0x736F7263  # "sorc"

MIGRATIONS = (
    """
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
        state_of_health REAL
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
    """,
)
