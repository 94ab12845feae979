"""When the certificates that a controller depends on end, as a metric."""

import asyncio
import logging
import ssl
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from controller.inputs.scenario import Scenario
from controller.runtime.addresses import split_address
from controller.runtime.security.callers import Certificate, read_certificate
from controller.runtime.security.transport import Tls

_log = logging.getLogger(__name__)

LOOK_EVERY_S = 600.0
_PATIENCE_S = 10.0
_AT_ONCE = 16


class Expiry(Collector):
    def __init__(self, tls: Tls | None, scenario: Scenario) -> None:
        self._tls = tls
        addresses = (*scenario.market.addresses, *(member.endpoint for member in scenario.members))
        self._addresses = set(filter(None, addresses))
        self._servers: dict[str, Certificate] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily(
            "sorc_certificate_expiry_timestamp_seconds",
            "When a certificate ends. 0 for a server that shows a revoked one.",
            labels=("kind", "holder"),
        )
        if self._tls:
            # Of the servers that share a name, the one that ends first comes last, and stays.
            for labels, ends_s in dict(sorted(self._ends_s(self._tls), reverse=True)).items():
                family.add_metric(labels, ends_s)
        yield family

    async def keep_looking(self) -> None:
        """gRPC does not show a client its server's certificate, so this shakes hands itself."""
        if self._tls is None:
            return
        tls, context, places = self._tls, self._tls.client_context(), asyncio.Semaphore(_AT_ONCE)
        context.set_alpn_protocols(["h2"])

        async def look(address: str) -> None:
            async with places:
                with suppress(OSError, UnicodeError):  # A server that is down has its own alarm.
                    shown = self._servers[address] = await _certificate_at(address, context)
                    if shown.serial in tls.revoked:
                        _log.warning("%s shows a revoked certificate; replace it", address)

        while True:
            await asyncio.gather(*map(look, self._addresses))
            await asyncio.sleep(LOOK_EVERY_S)

    def _ends_s(self, tls: Tls) -> Iterator[tuple[tuple[str, str], float]]:
        own = read_certificate(tls.certificate)
        yield ("authority", "authority"), tls.authority_ends.timestamp()
        yield ("own", own.holder.name), own.ends.timestamp()
        # Copies, as a scrape has a thread of its own.
        for each in tls.callers.copy().values():
            if each.serial not in tls.revoked:
                yield ("caller", each.holder.name), each.ends.timestamp()
        for each in self._servers.copy().values():
            ends_s = 0.0 if each.serial in tls.revoked else each.ends.timestamp()
            yield ("server", each.holder.name), ends_s


async def _certificate_at(address: str, context: ssl.SSLContext) -> Certificate:
    async with asyncio.timeout(_PATIENCE_S):
        _, writer = await asyncio.open_connection(*split_address(address), ssl=context)
    shown = writer.get_extra_info("ssl_object").getpeercert(True)
    writer.transport.abort()
    return read_certificate(ssl.DER_cert_to_PEM_cert(shown).encode())
