"""Version 2 of the tables that hold what the controller saw, planned and sent.

Commands and readings go to `recent`, and later to `packs`; `loop/journal/` has the formats.
`commands` and `readings` keep what version 1 wrote, until that is too old.

Records age by `uptime_s`, the time for which a controller has run on this store, which no wrong
clock can advance. A batch is named by the uptime at which it began. `old_hours` gives the records
of version 1 an uptime, below zero.

`usage` has a JSON object for each site, with what each of its devices has been through.

`tracks` has the live page's past. Each site has a ring of places, and a step takes the place of
the oldest. `columns` is a JSON list of names. `numbers` has what was planned for each and then
what was measured, as little-endian 32-bit floats; the means are of `samples` dispatches.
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
    CREATE TABLE usage_2 (site TEXT PRIMARY KEY, devices TEXT NOT NULL);
    INSERT INTO usage_2
    SELECT site, json_object(
        'orc', json_object(
            'orc_running', orc_running, 'orc_switched_at', orc_switched_at,
            'orc_run_hours', orc_run_hours, 'orc_starts', orc_starts
        ),
        'battery', json_object(
            'discharged_kwh', discharged_kwh, 'state_of_health', state_of_health
        ),
        'heat_meter', json_object('heat_peak_kw', heat_peak_kw, 'heat_peak_month', heat_peak_month)
    )
    FROM usage;
    DROP TABLE usage;
    ALTER TABLE usage_2 RENAME TO usage;
    CREATE TABLE tracks (
        place INTEGER NOT NULL,
        site TEXT NOT NULL,
        start REAL NOT NULL,
        step_s REAL NOT NULL,
        samples INTEGER NOT NULL,
        columns TEXT NOT NULL,
        numbers BLOB NOT NULL,
        PRIMARY KEY (place, site)
    );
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
