# In each case the fault begins after ten minutes. The alert waits for its delay, and then fires.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="sorc", instance="a"}'
        values: 1x9 0x30
    alert_rule_test:
      - { alertname: SorcDown, eval_time: 10m }
      - alertname: SorcDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, severity: critical }
            exp_annotations:
              summary: Controller a does not answer.
              runbook_url: docs/runbook.md#sorcdown

  - interval: 1m
    input_series:
      - series: 'sorc_last_dispatch_timestamp_seconds{job="sorc", instance="a"}'
        values: 0+60x9 540x30
      - series: 'sorc_lease_seconds{job="sorc", instance="a"}'
        values: 60x40
    alert_rule_test:
      - { alertname: SorcLoopStalled, eval_time: 11m }
      - alertname: SorcLoopStalled
        eval_time: 13m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, severity: critical }
            exp_annotations:
              summary: Controller a has not dispatched for longer than a lease.
              runbook_url: docs/runbook.md#sorcloopstalled

  - interval: 1m
    input_series:
      - series: 'sorc_site_mode{job="sorc", instance="a", site="farm", mode="safe"}'
        values: 0x9 1x30
      - series: 'sorc_site_mode{job="sorc", instance="a", site="farm", mode="plan"}'
        values: 1x9 0x30
    alert_rule_test:
      - { alertname: SorcSiteUncontrolled, eval_time: 14m }
      - alertname: SorcSiteUncontrolled
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, mode: safe, severity: critical }
            exp_annotations:
              summary: Site farm is in its safe state.
              runbook_url: docs/runbook.md#sorcsiteuncontrolled

  - interval: 1m
    input_series:
      - series: 'sorc_site_mode{job="sorc", instance="a", site="farm", mode="last_plan"}'
        values: 0x9 1x7 0x30
      - series: 'sorc_site_mode{job="sorc", instance="a", site="farm", mode="rule"}'
        values: 0x17 1x30
    alert_rule_test:
      - { alertname: SorcSiteOnFallback, eval_time: 24m }
      - alertname: SorcSiteOnFallback
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, severity: warning }
            exp_annotations:
              summary: Site farm gets no new plan.
              runbook_url: docs/runbook.md#sorcsiteonfallback

  - interval: 1m
    input_series:
      - series: 'sorc_site_mode{job="sorc", instance="a", site="farm", mode="paused"}'
        values: 0x9 1x800
    alert_rule_test:
      - { alertname: SorcSitePaused, eval_time: 725m }
      - alertname: SorcSitePaused
        eval_time: 735m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, mode: paused, severity: warning }
            exp_annotations:
              summary: Site farm has been paused for 12 hours.
              runbook_url: docs/runbook.md#sorcsitepaused

  - interval: 1m
    input_series:
      - series: 'sorc_reading_timestamp_seconds{job="sorc", instance="a", site="farm", device="battery"}'
        values: 0+60x9 540x30
      - series: 'sorc_reading_timestamp_seconds{job="sorc", instance="a", site="farm", device="meter"}'
        values: 0+60x40
      - series: 'sorc_stale_after_seconds{job="sorc", instance="a"}'
        values: 30x40
    alert_rule_test:
      - { alertname: SorcReadingStale, eval_time: 15m }
      - alertname: SorcReadingStale
        eval_time: 17m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, device: battery, severity: warning }
            exp_annotations:
              summary: The battery of site farm gives no usable reading.
              runbook_url: docs/runbook.md#sorcreadingstale

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="command"}'
        values: _x10 1x2 stale
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="not_following"}'
        values: _x13 1x30
    alert_rule_test:
      - { alertname: SorcSetpointsFail, eval_time: 14m }
      - alertname: SorcSetpointsFail
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, severity: warning }
            exp_annotations:
              summary: A device of site farm does not take or follow its setpoints.
              runbook_url: docs/runbook.md#sorcsetpointsfail

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="sign_mismatch"}'
        values: _x10 1x30
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="reading"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcSignMismatch, eval_time: 9m }
      - alertname: SorcSignMismatch
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, kind: sign_mismatch, severity: critical }
            exp_annotations:
              summary: The battery of site farm goes the wrong way.
              runbook_url: docs/runbook.md#sorcsignmismatch

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="other_controller"}'
        values: _x10 1x30
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="reading"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcOtherController, eval_time: 12m }
      - alertname: SorcOtherController
        eval_time: 14m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, kind: other_controller, severity: critical }
            exp_annotations:
              summary: Another controller holds site farm.
              runbook_url: docs/runbook.md#sorcothercontroller

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="tripped"}'
        values: _x10 1x30
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="reading"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcOrcTripped, eval_time: 10m }
      - alertname: SorcOrcTripped
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, kind: tripped, severity: warning }
            exp_annotations:
              summary: The ORC of site farm has tripped.
              runbook_url: docs/runbook.md#sorcorctripped

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", kind="store"}'
        values: _x10 1x30
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="reading"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcStoreFailing, eval_time: 11m }
      - alertname: SorcStoreFailing
        eval_time: 13m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, kind: store, severity: critical }
            exp_annotations:
              summary: Controller a cannot write its store.
              runbook_url: docs/runbook.md#sorcstorefailing

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", kind="market"}'
        values: _x10 1x30
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="reading"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcMarketUnreachable, eval_time: 19m }
      - alertname: SorcMarketUnreachable
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, kind: market, severity: warning }
            exp_annotations:
              summary: The sites of a run without trading.
              runbook_url: docs/runbook.md#sorcmarketunreachable

  - interval: 1m
    input_series:
      - series: 'sorc_price_estimated{job="sorc", instance="a", site="farm"}'
        values: 0x9 1x30
      - series: 'sorc_alarms{job="sorc", instance="a", kind="store"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcPricesMissing, eval_time: 24m }
      - alertname: SorcPricesMissing
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, severity: warning }
            exp_annotations:
              summary: Controller a lacks prices, or cannot read their file.
              runbook_url: docs/runbook.md#sorcpricesmissing

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", kind="feed"}'
        values: _x10 1x70
    alert_rule_test:
      - { alertname: SorcFeedFailing, eval_time: 69m }
      - alertname: SorcFeedFailing
        eval_time: 71m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, kind: feed, severity: warning }
            exp_annotations:
              summary: Controller a cannot renew its prices or forecasts.
              runbook_url: docs/runbook.md#sorcfeedfailing

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", kind="ray"}'
        values: _x10 1x30
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="reading"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcRayUnreachable, eval_time: 19m }
      - alertname: SorcRayUnreachable
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, kind: ray, severity: warning }
            exp_annotations:
              summary: Controller a solves without its Ray cluster.
              runbook_url: docs/runbook.md#sorcrayunreachable

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="grid_limit"}'
        values: _x10 1x30
    alert_rule_test:
      - { alertname: SorcGridLimit, eval_time: 10m }
      - alertname: SorcGridLimit
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, kind: grid_limit, severity: critical }
            exp_annotations:
              summary: Site farm stays past a limit of its connection.
              runbook_url: docs/runbook.md#sorcgridlimit

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="deadline"}'
        values: _x10 1x30
    alert_rule_test:
      - { alertname: SorcDeadline, eval_time: 10m }
      - alertname: SorcDeadline
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, kind: deadline, severity: warning }
            exp_annotations:
              summary: A load of site farm will not get its energy in time.
              runbook_url: docs/runbook.md#sorcdeadline

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", site="farm", kind="hunting"}'
        values: _x10 1x30
    alert_rule_test:
      - { alertname: SorcHunting, eval_time: 10m }
      - alertname: SorcHunting
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, site: farm, kind: hunting, severity: warning }
            exp_annotations:
              summary: The loop of site farm has been swinging.
              runbook_url: docs/runbook.md#sorchunting

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", kind="orphaned_pause"}'
        values: _x10 1x30
    alert_rule_test:
      - { alertname: SorcOrphanedPause, eval_time: 14m }
      - alertname: SorcOrphanedPause
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, kind: orphaned_pause, severity: warning }
            exp_annotations:
              summary: A paused site has left the scenario of a.
              runbook_url: docs/runbook.md#sorcorphanedpause

  - interval: 1m
    input_series:
      - series: 'sorc_alarms{job="sorc", instance="a", kind="unbilled"}'
        values: _x10 1x30
    alert_rule_test:
      - { alertname: SorcEnergyUnbilled, eval_time: 24m }
      - alertname: SorcEnergyUnbilled
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, kind: unbilled, severity: warning }
            exp_annotations:
              summary: Controller a has metered energy that is not billed.
              runbook_url: docs/runbook.md#sorcenergyunbilled

  - interval: 1m
    input_series:
      - series: 'sorc_certificate_expiry_timestamp_seconds{job="sorc", instance="a", kind="server", holder="gateway-farm"}'
        values: 2592570x40 # 30 days and 9.5 minutes
      - series: 'sorc_certificate_expiry_timestamp_seconds{job="sorc", instance="a", kind="own", holder="controller"}'
        values: 2678400x40
    alert_rule_test:
      - { alertname: SorcCertificateExpiring, eval_time: 24m }
      - alertname: SorcCertificateExpiring
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, kind: server, holder: gateway-farm, severity: warning }
            exp_annotations:
              summary: The certificate of gateway-farm ends within 30 days, or is revoked.
              runbook_url: docs/runbook.md#sorccertificateexpiring

  # The leader of one store dies, and its standby cannot take over. That of another store can.
  - interval: 1m
    input_series:
      - series: 'sorc_leader{job="sorc", instance="a", election="e1"}'
        values: 1x9 stale
      - series: 'sorc_leader{job="sorc", instance="b", election="e1"}'
        values: 0x40
      - series: 'sorc_leader{job="sorc", instance="c", election="e2"}'
        values: 1x9 0x30
      - series: 'sorc_leader{job="sorc", instance="d", election="e2"}'
        values: 0x10 1x30
    alert_rule_test:
      - { alertname: SorcNoLeader, eval_time: 10m }
      - alertname: SorcNoLeader
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: sorc, election: e1, severity: critical }
            exp_annotations:
              summary: A standby answers, but no controller leads.
              runbook_url: docs/runbook.md#sorcnoleader

  - interval: 1m
    input_series:
      - series: 'sorc_standbys{job="sorc", instance="a", election="e1"}'
        values: 1x9 0x30
    alert_rule_test:
      - { alertname: SorcNoStandby, eval_time: 19m }
      - alertname: SorcNoStandby
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: sorc, instance: a, election: e1, severity: warning }
            exp_annotations:
              summary: Controller a has no standby.
              runbook_url: docs/runbook.md#sorcnostandby

  # A lone controller on SQLite.
  - interval: 1m
    input_series:
      - series: 'up{job="sorc", instance="a"}'
        values: 1x40
    alert_rule_test:
      - { alertname: SorcNoLeader, eval_time: 30m }
      - { alertname: SorcNoStandby, eval_time: 30m }
