"""Links that fail in the ways that networks do."""

import asyncio
import socket
import struct
from contextlib import aclosing, suppress
from datetime import timedelta
from itertools import pairwise
from time import monotonic

import pytest

from controller.devices.battery import BATTERY
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.runtime.clock import Clock
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import LOOPBACK_ONLY
from tests.support.bench import Bench


def services():
    return endpoint_services(Endpoint("home", Bench(), Clock()))


@pytest.mark.parametrize(
    "hosts", [("127.0.0.1", "localhost"), ("localhost", "127.0.0.1"), ("[::1]", "localhost")]
)
async def test_a_port_that_is_taken_under_another_name_is_refused(hosts):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:  # Without IPv6, localhost has one address.
        hosts = ["127.0.0.1" if host == "[::1]" else host for host in hosts]
    async with serve(f"{hosts[0]}:0", []) as first:
        with pytest.raises(ServiceError, match="another program"):
            async with serve(f"{hosts[1]}:{first.address.rpartition(':')[2]}", []):
                pass


@pytest.mark.long
async def test_a_tunnel_that_goes_silent_is_noticed_within_half_a_lease():
    passing = asyncio.Event()
    passing.set()

    async def copy(reader, writer):
        with suppress(OSError):
            while (data := await reader.read(65536)) and await passing.wait():
                writer.write(data)

    async def tunnel(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(*listener.address.split(":"))
        with suppress(asyncio.CancelledError):
            await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    async with serve("127.0.0.1:0", services()) as listener:
        server = await asyncio.start_server(tunnel, "127.0.0.1", 0)
        address = "{}:{}".format(*server.sockets[0].getsockname())
        async with (
            EndpointClient(address, 5, LOOPBACK_ONLY) as client,
            aclosing(client.readings(BATTERY, timedelta(hours=1))) as readings,
        ):
            await anext(readings)
            passing.clear()
            with pytest.raises(ServiceError):
                async with asyncio.timeout(30):
                    async for _ in readings:
                        pass
        server.close()


class NameServer(asyncio.DatagramProtocol):
    """RFC 1035. Every name is 127.0.0.1, or none exists."""

    def __init__(self):
        self.knows, self.asked_s = False, []

    def connection_made(self, transport):
        self._transport = transport

    def datagram_received(self, query, sender):
        self.asked_s.append(monotonic())
        question = query[12 : query.index(0, 12) + 5]
        answers = self.knows and question[-4:-2] == b"\0\1"
        header = query[:2] + struct.pack(">5H", 0x8180 if self.knows else 0x8183, 1, answers, 0, 0)
        answer = struct.pack(">3HIH4B", 0xC00C, 1, 1, 1, 4, 127, 0, 0, 1) * answers
        self._transport.sendto(header + question + answer, sender)


@pytest.mark.long
async def test_a_name_that_fails_to_resolve_is_asked_for_again_without_backing_off(outage_s=50):
    loop = asyncio.get_running_loop()
    udp, names = await loop.create_datagram_endpoint(NameServer, ("127.0.0.1", 0))

    async def answers():
        with suppress(ServiceError):
            return await client.describe(BATTERY)

    async with serve("127.0.0.1:0", services()) as listener:
        resolver, port = udp.get_extra_info("sockname")[1], listener.address.split(":")[1]
        address = f"dns://127.0.0.1:{resolver}/gateway.test.:{port}"
        async with EndpointClient(address, 2, LOOPBACK_ONLY) as client:
            began_s = monotonic()
            while not await answers():
                names.knows = monotonic() > began_s + outage_s
                await asyncio.sleep(0.5)
    udp.close()
    gap_s = max(later - earlier for earlier, later in pairwise(names.asked_s))
    print(
        f"back {monotonic() - began_s - outage_s:.1f} s after the name; longest gap {gap_s:.1f} s"
    )
    assert gap_s < 15
