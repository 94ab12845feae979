# Each alert has an entry in docs/runbook.md. Put the address of your copy before `runbook_url`.
groups:
  - name: sorc
    rules:
      - alert: SorcDown
        expr: up{job="sorc"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Controller {{ $labels.instance }} does not answer."
          runbook_url: docs/runbook.md#sorcdown

      - alert: SorcLoopStalled
        expr: time() - sorc_last_dispatch_timestamp_seconds > sorc_lease_seconds + 30
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Controller {{ $labels.instance }} has not dispatched for longer than a lease."
          runbook_url: docs/runbook.md#sorcloopstalled

      # Only controllers on PostgreSQL have these two metrics.
      - alert: SorcNoLeader
        expr: max by (job, election) (sorc_leader) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A standby answers, but no controller leads."
          runbook_url: docs/runbook.md#sorcnoleader

      - alert: SorcNoStandby
        expr: sorc_standbys == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Controller {{ $labels.instance }} has no standby."
          runbook_url: docs/runbook.md#sorcnostandby

      - alert: SorcSiteUncontrolled
        expr: sorc_site_mode{mode="safe"} == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Site {{ $labels.site }} is in its safe state."
          runbook_url: docs/runbook.md#sorcsiteuncontrolled

      - alert: SorcSiteOnFallback
        expr: max without (mode) (sorc_site_mode{mode=~"last_plan|rule"}) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Site {{ $labels.site }} gets no new plan."
          runbook_url: docs/runbook.md#sorcsiteonfallback

      - alert: SorcSitePaused
        expr: sorc_site_mode{mode="paused"} == 1
        for: 12h
        labels: { severity: warning }
        annotations:
          summary: "Site {{ $labels.site }} has been paused for 12 hours."
          runbook_url: docs/runbook.md#sorcsitepaused

      - alert: SorcReadingStale
        expr: time() - sorc_reading_timestamp_seconds > on (job, instance) group_left () (sorc_stale_after_seconds + 30)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.device }} of site {{ $labels.site }} gives no usable reading."
          runbook_url: docs/runbook.md#sorcreadingstale

      - alert: SorcSetpointsFail
        expr: max without (kind) (sorc_alarms{kind=~"command|not_following"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A device of site {{ $labels.site }} does not take or follow its setpoints."
          runbook_url: docs/runbook.md#sorcsetpointsfail

      - alert: SorcSignMismatch
        expr: sorc_alarms{kind="sign_mismatch"} > 0
        labels: { severity: critical }
        annotations:
          summary: "The battery of site {{ $labels.site }} goes the wrong way."
          runbook_url: docs/runbook.md#sorcsignmismatch

      - alert: SorcGridLimit
        expr: sorc_alarms{kind="grid_limit"} > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Site {{ $labels.site }} stays past a limit of its connection."
          runbook_url: docs/runbook.md#sorcgridlimit

      - alert: SorcDeadline
        expr: sorc_alarms{kind="deadline"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A load of site {{ $labels.site }} will not get its energy in time."
          runbook_url: docs/runbook.md#sorcdeadline

      - alert: SorcHunting
        expr: sorc_alarms{kind="hunting"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The loop of site {{ $labels.site }} has been swinging."
          runbook_url: docs/runbook.md#sorchunting

      - alert: SorcOrphanedPause
        expr: sorc_alarms{kind="orphaned_pause"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A paused site has left the scenario of {{ $labels.instance }}."
          runbook_url: docs/runbook.md#sorcorphanedpause

      - alert: SorcOtherController
        expr: sorc_alarms{kind="other_controller"} > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "Another controller holds site {{ $labels.site }}."
          runbook_url: docs/runbook.md#sorcothercontroller

      - alert: SorcOrcTripped
        expr: sorc_alarms{kind="tripped"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The ORC of site {{ $labels.site }} has tripped."
          runbook_url: docs/runbook.md#sorcorctripped

      - alert: SorcStoreFailing
        expr: sorc_alarms{kind="store"} > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Controller {{ $labels.instance }} cannot write its store."
          runbook_url: docs/runbook.md#sorcstorefailing

      - alert: SorcMarketUnreachable
        expr: sorc_alarms{kind="market"} > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The sites of {{ $labels.instance }} run without trading."
          runbook_url: docs/runbook.md#sorcmarketunreachable

      - alert: SorcEnergyUnbilled
        expr: sorc_alarms{kind="unbilled"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Controller {{ $labels.instance }} has metered energy that is not billed."
          runbook_url: docs/runbook.md#sorcenergyunbilled

      - alert: SorcPricesMissing
        expr: max by (job, instance) (sorc_price_estimated or sorc_alarms{kind="prices"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Controller {{ $labels.instance }} lacks prices, or cannot read their file."
          runbook_url: docs/runbook.md#sorcpricesmissing

      - alert: SorcFeedFailing
        expr: sorc_alarms{kind="feed"} > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Controller {{ $labels.instance }} cannot renew its prices or forecasts."
          runbook_url: docs/runbook.md#sorcfeedfailing

      - alert: SorcRayUnreachable
        expr: sorc_alarms{kind="ray"} > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Controller {{ $labels.instance }} solves without its Ray cluster."
          runbook_url: docs/runbook.md#sorcrayunreachable

      - alert: SorcCertificateExpiring
        expr: sorc_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.holder }} ends within 30 days, or is revoked."
          runbook_url: docs/runbook.md#sorccertificateexpiring
