"""The checks that only read, and the order of all."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import aclosing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import inf, isfinite
from time import monotonic

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from controller.devices.device import Device
from controller.field.checks import Check, CheckFailedError, require
from controller.field.conformance.access import checks_roles, needs_a_certificate
from controller.field.conformance.leases import LeaseTrials
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.probing import Probed, probe_endpoint
from controller.runtime.clock import CLOCK_SKEW
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.rpc.channel import calling, open_channel
from controller.runtime.security.transport import Tls, Transport

_WITHIN_S = 10.0
_STALE_AFTER = timedelta(seconds=30)
"""For a controller with the default lease."""
_INTERVAL = timedelta(seconds=1)


async def check_endpoint(
    address: str, transport: Transport, *, may_move: bool, reader: Tls | None = None
) -> list[Check]:
    """`reader` is a certificate that may not command, with which roles are tried."""
    found = await probe_endpoint(address, transport)
    async with EndpointClient(address, _WITHIN_S, transport) as client:
        trials = {"health": _health(address, transport), "one site": _one_site(found)}
        for probed in found:
            if probed.device.is_controlled:
                trials[f"{probed.device}: rating"] = _rating(probed)
            trials[f"{probed.device}: reading"] = _reading(probed)
            trials[f"{probed.device}: stream"] = _stream(client, probed.device)
            trials[f"{probed.device}: bad request"] = _bad_interval(client, probed.device)
            if len(probed.description.units) > 1:
                trials[f"{probed.device}: unknown unit"] = _unknown_unit(client, probed.device)
        if transport.tls:
            trials["needs a certificate"] = needs_a_certificate(
                address, transport.tls, found[0].device
            )
        if reader and (driven := next((p.device for p in found if p.device.is_controlled), None)):
            trials["checks roles"] = checks_roles(address, reader, driven)
        checks = list(await asyncio.gather(*map(Check.of, trials, trials.values())))
        if not may_move:
            return checks
        if any(probed.control and probed.control.leased for probed in found):
            return [*checks, Check("leases", False, "a controller holds the endpoint; pause it")]
        if not all(check.passed for check in checks):
            return [*checks, Check("leases", False, "not tried until the other checks pass")]
        for probed in found:
            site, rating = probed.description.site, probed.description.rating
            if rating and not rating.read_only:
                checks += await LeaseTrials(client, site, probed.device, rating, transport).run()
    return checks


async def _health(address: str, transport: Transport) -> str:
    async with open_channel(address, transport) as channel:
        with calling(address), _if_served():
            asking = HealthStub(channel).Check(HealthCheckRequest(), timeout=_WITHIN_S)  # type: ignore[attr-defined]
            require((await asking).status == HealthCheckResponse.SERVING, "it is not SERVING")
            return "SERVING"
    return "not served, which is allowed"


@contextmanager
def _if_served() -> Iterator[None]:
    try:
        yield
    except grpc.aio.AioRpcError as error:
        if error.code() != grpc.StatusCode.UNIMPLEMENTED:
            raise


async def _one_site(found: Sequence[Probed]) -> str:
    sites = sorted({probed.description.site for probed in found})
    require(len(sites) == 1 and sites[0], f"all devices must name the same site, not {sites}")
    return sites[0]


async def _rating(probed: Probed) -> str:
    rating = probed.description.rating
    assert rating
    if rating.read_only:
        return "only read"
    require(rating.lowest_kw < rating.highest_kw, "its range is empty; set it, or read_only")
    require(not probed.reading or probed.control, "its readings come without control")
    seen = f"{rating.lowest_kw:g} to {rating.highest_kw:g} kW, safe at {rating.safe_kw:g}"
    require(rating.lowest_kw <= 0 <= rating.highest_kw, f"{seen}: the range must include 0")
    require(rating.lowest_kw <= rating.safe_kw <= rating.highest_kw, f"{seen}: out of range")
    require(0 <= rating.min_load_kw <= rating.highest_kw, "min_load_kw is out of range")
    require(rating.ramp_kw_per_s is None or rating.ramp_kw_per_s > 0, "its ramp is not above 0")
    return seen + "; keeps its last setpoint if the endpoint dies" * rating.keeps_setpoint


async def _reading(probed: Probed) -> str:
    if probed.reading is None:
        raise CheckFailedError("none came")
    measured = probed.reading.measurements()
    off = datetime.now(UTC) - probed.reading.time
    for name in probed.device.needed:
        require(name in measured, f"{name} is absent")
    for name, value in measured.items():
        require(isfinite(value), f"{name} is {value}; leave out what is not known")
        require(value >= 0 or not name.endswith(("_kwh", "limit_kw")), f"{name} is below 0")
    require(measured.get("state_of_health", 0) <= 1.1, "state_of_health is a share, not percent")
    require(off >= -CLOCK_SKEW, f"its time is {-off.total_seconds():.0f} s ahead; check NTP")
    require(off <= _STALE_AFTER, f"it is {off.total_seconds():.0f} s old; check NTP")
    return ", ".join(measured)


async def _stream(client: EndpointClient, device: Device) -> str:
    """A slow meter's time may stand still for a while, but not until its reading is stale."""
    times, began_s, fourth_s = [], monotonic(), inf
    with suppress(TimeoutError):
        async with (
            asyncio.timeout(_WITHIN_S) as deadline,
            aclosing(client.readings(device, _INTERVAL)) as stream,
        ):
            async for reading, _ in stream:
                times.append(reading.time)
                if len(times) == 4:
                    fourth_s = monotonic() - began_s
                    deadline.reschedule(
                        asyncio.get_running_loop().time() + _STALE_AFTER.seconds - fourth_s
                    )
                if len(times) >= 4 and times[-1] != times[0]:
                    break
    require(len(times) >= 4, f"asked for one a second, {len(times)} came")
    require(fourth_s >= 1, f"asked for one a second, four came in {fourth_s:.1f} s")
    require(all(one <= other for one, other in pairwise(times)), "the times run backwards")
    require(times[-1] > times[0], "the times stand still, so the readings would go stale")
    return f"four readings in {fourth_s:.1f} s"


async def _unknown_unit(client: EndpointClient, device: Device) -> str:
    """One that ignored the name would move the wrong device."""
    try:
        await client.describe(type(device)(f"not {device}"))
    except ServiceError as error:
        require("NOT_FOUND" in str(error), f"it must get NOT_FOUND, but {error}")
        return "NOT_FOUND"
    raise CheckFailedError("a unit that it does not have must get NOT_FOUND")


async def _bad_interval(client: EndpointClient, device: Device) -> str:
    try:
        async with (
            asyncio.timeout(_WITHIN_S),
            aclosing(client.readings(device, -_INTERVAL)) as stream,
        ):
            await anext(stream, None)
    except InputError as error:
        require("interval" in str(error), "INVALID_ARGUMENT does not name the field")
        return "INVALID_ARGUMENT"
    except TimeoutError:
        pass
    raise CheckFailedError("a negative interval must get INVALID_ARGUMENT")
