"""What the controller's HTTP listener serves."""

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from controller.service.monitoring.live_page import LivePage, shell
from controller.service.monitoring.web import Response, Routes


def routes_of(registry: CollectorRegistry, live: LivePage) -> Routes:
    return {
        "/metrics": lambda _: Response(CONTENT_TYPE_PLAIN_0_0_4, generate_latest(registry)),
        "/": lambda _: Response("text/html; charset=utf-8", shell().encode()),
        "/page.json": lambda query: Response(
            "application/json", live.page(query).to_json().encode()
        ),
    }
