import json
import re
import subprocess
from urllib.parse import urlencode

import pytest

from controller.loop.status import AlarmKind
from tests.support.processes import fetch, free_address, metric, until
from tests.support.reference import ROOT, system_tool
from tests.support.scenarios import BATTERY, ORC_PLANT, write_scenario

CONFIG = ROOT / "deploy/prometheus"
ALERTS = (CONFIG / "alerts.yml").read_text()
PANELS = json.loads((ROOT / "deploy/grafana/sorc.json").read_text())["panels"]


def promtool(*arguments, text=None):
    command = [system_tool("promtool"), *arguments]
    result = subprocess.run(command, input=text, text=True, capture_output=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_config_is_valid_and_each_alert_waits_and_then_fires():
    promtool("check", "config", CONFIG / "prometheus.yml")
    promtool("test", "rules", cases := ROOT / "tests/deploy/alert_cases.yml")
    tested = set(re.findall(r"- alertname: (\w+)", cases.read_text()))
    assert tested == set(re.findall(r"alert: (\w+)", ALERTS))


def test_each_alert_links_to_its_entry_in_the_runbook():
    entries = re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert entries == re.findall(r"alert: (\w+)", ALERTS)
    assert [entry.lower() for entry in entries] == re.findall(r"docs/runbook.md#(\w+)", ALERTS)


def test_each_kind_of_alarm_leads_to_an_alert():
    named = {kind for kinds in re.findall(r'kind=~?"(.*?)"', ALERTS) for kind in kinds.split("|")}
    # These two are watched by their effects: a stale reading, and a site on a fallback.
    assert named == set(AlarmKind) - {AlarmKind.READING, AlarmKind.PLANNING}


@pytest.mark.long
def test_a_real_prometheus_has_data_for_every_query_of_the_dashboard(tmp_path, processes):
    metrics, web = free_address(), free_address()
    path = write_scenario(
        tmp_path,
        {"name": "dairy", "endpoint": free_address(), "battery": BATTERY, **ORC_PLANT},
        {"name": 'the "shop"', "endpoint": free_address(), "demand_kw": 2},
        {"name": "dead", "endpoint": free_address(), "simulator": {"enabled": False}},
        horizon={"steps": 4, "step": "4s"},
        controller={"metrics": metrics, "dispatch_every": "0.5s", "lease": "9s"},
    )
    config = (CONFIG / "prometheus.yml").read_text().replace("127.0.0.1:9464", metrics)
    (tmp_path / "prometheus.yml").write_text(config.replace("15s", "1s"))
    (tmp_path / "alerts.yml").write_text(ALERTS)
    processes.start("sorc-sim", "plant", path)
    processes.start("sorc", "run", path)
    prometheus = processes.start(system_tool("prometheus"), *options(tmp_path, web))
    until(lambda: "Server is ready" in processes.log(prometheus))

    def found(query):
        for name, value in (("$site", ".+"), ("$__rate_interval", "1m"), ("$__range", "1h")):
            query = query.replace(name, value)
        answer = json.loads(fetch(f"http://{web}/api/v1/query?{urlencode({'query': query})}"))
        return [each for each in answer["data"]["result"] if each["value"][1] != "NaN"]

    queries = [target["expr"] for panel in PANELS for target in panel["targets"]]
    for query in (*queries, 'ALERTS{alertname="SorcSiteUncontrolled", site="dead"}'):
        print(query)
        until(lambda query=query: found(query))
    until(lambda: found('sorc_traded_kw{site="the \\"shop\\""} > 1.9'))
    assert not found('ALERTS{site="dairy", severity="critical"}')
    only_with_tls_or_postgres = {
        "sorc_certificate_expiry_timestamp_seconds",
        "sorc_leader",
        "sorc_standbys",
    }
    for name in set(re.findall(r"sorc_\w+", ALERTS)):
        assert bool(found(name)) != (name in only_with_tls_or_postgres), name
    assert metric(metrics, "sorc_saving_per_hour", source="assets") > 0
    promtool("check", "metrics", text=fetch(f"http://{metrics}/metrics"))


def options(folder, address):
    config, data = folder / "prometheus.yml", folder / "data"
    return (
        f"--config.file={config}",
        f"--storage.tsdb.path={data}",
        f"--web.listen-address={address}",
    )
