"""An endpoint's gRPC services, one for each kind of device that it has."""

from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

from controller.devices.device import Device
from controller.devices.kinds import device_called
from controller.devices.wire import api_of, decode_setpoint, encode_outcome, encode_reading
from controller.field.endpoint.endpoint import Endpoint
from controller.runtime.errors import InputError
from controller.runtime.rpc.calls import Method, NotFoundError
from controller.runtime.rpc.fields import duration_field
from controller.runtime.rpc.server import Service
from controller.runtime.security.callers import ANY_ROLE, Caller, Role

_INTERVALS = timedelta(milliseconds=50), timedelta(hours=1)


def endpoint_services(endpoint: Endpoint) -> list[Service]:
    kinds = dict.fromkeys(device.kind for device in endpoint.backend.devices)
    return [_DeviceService(endpoint, kind).service for kind in kinds]


class _DeviceService:
    def __init__(self, endpoint: Endpoint, kind: str) -> None:
        self._endpoint, self._kind, self._api = endpoint, kind, api_of(kind)
        self._devices = [device for device in endpoint.backend.devices if device.kind == kind]
        self.service = Service(
            self._api.service,
            {
                "Describe": Method(self.describe, ANY_ROLE),
                "StreamReadings": Method(self.stream, ANY_ROLE),
                "SetPower": Method(self.set_power, [Role.CONTROLLER]),
            },
        )

    async def describe(self, request: Any, caller: Caller) -> Any:
        caller.require_site(self._endpoint.site)
        described: dict[str, object] = {"units": self._devices} if hasattr(request, "unit") else {}
        with suppress(InputError):
            if rating := self._endpoint.backend.ratings.get(self._meant_by(request)):
                described["rating"] = vars(rating)
        return self._api.response("Describe")(site=self._endpoint.site, **described)

    async def stream(self, request: Any, caller: Caller) -> AsyncIterator[Any]:
        caller.require_site(self._endpoint.site)
        device, interval_s, clock = self._meant_by(request), 1.0, self._endpoint.clock
        if request.HasField("interval"):
            interval_s = duration_field(request, "interval", *_INTERVALS).total_seconds()
        phase_s = 0.0
        if hasattr(request, "phase"):
            phase_s = duration_field(request, "phase", timedelta(), _INTERVALS[1]).total_seconds()
        response = self._api.response("StreamReadings")
        while True:
            if reading := self._endpoint.backend.read(device):
                control = self._endpoint.control(device)
                controlled = {"control": vars(control)} if control else {}
                yield response(reading=encode_reading(reading), **controlled)
            # Waking on multiples of the interval makes an endpoint's streams sample together.
            wait_s = interval_s - (clock.now().timestamp() - phase_s) % interval_s
            await clock.sleep(wait_s if wait_s > interval_s / 100 else wait_s + interval_s)

    async def set_power(self, request: Any, caller: Caller) -> Any:
        caller.require_site(self._endpoint.site)
        setpoint = decode_setpoint(request.setpoint)
        if caller.name:
            setpoint = replace(setpoint, controller_id=f"{caller.name}/{setpoint.controller_id}")
        outcome = await self._endpoint.command(self._meant_by(request), setpoint)
        return self._api.response("SetPower")(outcome=encode_outcome(outcome))

    def _meant_by(self, request: Any) -> Device:
        name = getattr(request, "unit", "")
        if device := device_called(name or self._kind, self._devices):
            if name in ("", device):
                return device
        has = ", ".join(map(repr, self._devices))
        if name:
            raise NotFoundError(f"unit: there is no {self._kind} {name!r:.70}, only {has}")
        raise InputError(f"unit: is needed, as there are several of this kind: {has}")
