site_name: sorc
strict: true
use_directory_urls: false  # So that the site can be read from the disk.
hooks: [manual/links.py]
theme:
  name: mkdocs
  highlightjs: false  # It would come from the internet.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Decide:
      - guides/will-it-pay.md
      - scenario.md
      - files.md
      - tariffs.md
      - feeds.md
      - orc.md
      - heat.md
      - loads.md
      - deciding.md
  - Connect: [guides/connect-a-plant.md, gateway.md, devices.md, sunspec.md, rehearsal.md]
  - Share: [guides/run-a-community.md, schemes.md, settling.md, market.md]
  - Operate:
      - guides/operate.md
      - deployment.md
      - security.md
      - monitoring.md
      - runbook.md
      - operations.md
      - standby.md
  - Understand:
      - guides/how-it-works.md
      - model.md
      - control.md
      - cycles.md
      - savings.md
      - speed.md
      - studies.md
      - architecture.md
  - Reference:
      - reference/scenario.md
      - reference/series.md
      - reference/map.md
      - reference/commands.md
      - reference/output.md
      - reference/metrics.md
      - promises.md
