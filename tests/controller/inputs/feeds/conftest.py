import pytest

from tests.support.feed_services import TOKEN, serving


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    with serving() as server:
        yield server
