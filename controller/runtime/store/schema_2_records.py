"""Version 2 of the tables that hold what the controller saw, planned and sent.

Commands and readings go to `recent`, and later to `packs`; `loop/journal/` has the formats.
`commands` and `readings` keep what version 1 wrote, until that is too old.

Records age by `uptime_s`, the time for which a controller has run on this store, which no wrong
clock can advance. A batch is named by the uptime at which it began. `old_hours` gives the records
of version 1 an uptime, below zero.
"""

RECORDS = """
    CREATE TABLE recent (
        uptime_s INTEGER NOT NULL,
        batch INTEGER NOT NULL,
        site TEXT NOT NULL,
        run INTEGER,
        first_command INTEGER,
        last_command INTEGER,
        records BLOB NOT NULL
    );
    CREATE TABLE packs (
        batch INTEGER NOT NULL,
        site TEXT NOT NULL,
        run INTEGER,
        first_command INTEGER,
        last_command INTEGER,
        records BLOB NOT NULL,
        PRIMARY KEY (batch, site)
    );
    ALTER TABLE plans RENAME COLUMN plan_json TO plan;
    ALTER TABLE plans ADD uptime_s INTEGER;
    DROP INDEX plans_by_time;
    CREATE INDEX plans_by_age ON plans (uptime_s, time);
    CREATE TABLE old_hours (
        uptime_s REAL NOT NULL,
        until REAL NOT NULL
    );
    INSERT INTO old_hours
    SELECT -total(length_s) OVER (
        ORDER BY until ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING
    ), until
    FROM (
        SELECT max(time) AS until, min(max(time) - lag(max(time)) OVER (ORDER BY max(time)), 3600)
            AS length_s
        FROM (
            SELECT time FROM readings UNION ALL SELECT time FROM commands
            UNION ALL SELECT time FROM plans
        )
        GROUP BY CAST(time / 3600 AS INTEGER)
    );
"""
