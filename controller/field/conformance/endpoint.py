"""The checks that only read, and the order of all."""

import asyncio
from collections.abc import Sequence
from contextlib import aclosing
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import isfinite

from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from controller.devices.device import Device
from controller.field.checks import Check, CheckFailedError, require
from controller.field.conformance.leases import LeaseTrials
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.probing import Probed, probe_endpoint
from controller.runtime.clock import CLOCK_SKEW
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.rpc.channel import calling, open_channel
from controller.runtime.security.transport import Transport

_WITHIN_S = 10.0
_INTERVAL = timedelta(seconds=1)


async def check_endpoint(address: str, transport: Transport, *, may_move: bool) -> list[Check]:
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
        checks = list(await asyncio.gather(*map(Check.of, trials, trials.values())))
        if not may_move:
            return checks
        if any(probed.control and probed.control.leased for probed in found):
            return [*checks, Check("leases", False, "a controller holds the endpoint; pause it")]
        if not all(check.passed for check in checks):
            return [*checks, Check("leases", False, "not tried until the other checks pass")]
        for probed in found:
            site, rating = probed.description.site, probed.description.rating
            if rating:
                checks += await LeaseTrials(client, site, probed.device, rating).run()
    return checks


async def _health(address: str, transport: Transport) -> str:
    async with open_channel(address, transport) as channel:
        with calling(address):
            asking = HealthStub(channel).Check(HealthCheckRequest(), timeout=_WITHIN_S)  # type: ignore[attr-defined]
            require((await asking).status == HealthCheckResponse.SERVING, "it is not SERVING")
    return "SERVING"


async def _one_site(found: Sequence[Probed]) -> str:
    sites = sorted({probed.description.site for probed in found})
    require(len(sites) == 1 and sites[0], f"all devices must name the same site, not {sites}")
    return sites[0]


async def _rating(probed: Probed) -> str:
    rating = probed.description.rating
    assert rating
    seen = f"{rating.lowest_kw:g} to {rating.highest_kw:g} kW, safe at {rating.safe_kw:g}"
    require(rating.lowest_kw <= 0 <= rating.highest_kw, f"{seen}: the range must include 0")
    require(rating.lowest_kw <= rating.safe_kw <= rating.highest_kw, f"{seen}: out of range")
    require(0 <= rating.min_load_kw <= rating.highest_kw, "min_load_kw is out of range")
    require(rating.ramp_kw_per_s is None or rating.ramp_kw_per_s > 0, "its ramp is not above 0")
    return seen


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
    require(abs(off) <= 2 * CLOCK_SKEW, f"its time is {off.total_seconds():.0f} s off; check NTP")
    return ", ".join(measured)


async def _stream(client: EndpointClient, device: Device) -> str:
    times = []
    try:
        async with (
            asyncio.timeout(_WITHIN_S),
            aclosing(client.readings(device, _INTERVAL)) as stream,
        ):
            async for reading, _ in stream:
                times.append(reading.time)
                if len(times) == 4:
                    break
    except TimeoutError:
        pass
    require(len(times) == 4, f"asked for one a second, {len(times)} came")
    require(all(one <= other for one, other in pairwise(times)), "the times run backwards")
    span_s = (times[-1] - times[0]).total_seconds()
    require(span_s >= 1, f"asked for one a second, the times of four span {span_s:.1f} s")
    return f"four readings in {span_s:.1f} s"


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
