import os

import pytest
from hypothesis import HealthCheck, settings

from controller.runtime.workers import Workers
from controller.runtime.workers.in_place import InPlace
from solver.milp.kept import forget_models
from tests.support.loopback import Guard
from tests.support.processes import Processes
from tests.support.scenarios import CONTROLLER

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("SORC_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skips are not allowed: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def loopback_guard():
    installed = Guard()
    installed.install()
    return installed


@pytest.fixture(autouse=True)
def stays_on_loopback(loopback_guard):
    yield
    refused, loopback_guard.refused = loopback_guard.refused, []
    assert not refused, f"a request tried to leave loopback, for {refused}; give the feed a url"


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def postgres_url():
    """Of an empty database."""
    from tests.support.postgres import fresh_database

    with fresh_database() as url:
        yield url


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.long)])
def either_store(request, monkeypatch, tmp_path):
    """Runs the test on each. Gives the URL that its scenarios then have, or None."""
    if request.param == "sqlite":
        yield None
        return
    url = request.getfixturevalue("postgres_url")
    monkeypatch.setitem(CONTROLLER, "store", url)
    yield url
    assert not list(tmp_path.glob("state/*.sqlite")), "the test did not use PostgreSQL"


@pytest.fixture
def solving_in_place(monkeypatch):
    """CBC runs in the test's own process, as in a backtest. A worker takes longer to start than
    most tests of a plant or a bill take to run."""
    forget_models()
    monkeypatch.setattr("controller.service.running.Workers", InPlace)


@pytest.fixture
async def workers(request):
    kind = InPlace if "solving_in_place" in request.fixturenames else Workers
    async with kind(1) as pool:
        yield pool
