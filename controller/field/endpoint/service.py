"""An endpoint's gRPC services, one for each of its devices."""

from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

from controller.devices.readings import Device
from controller.devices.wire import API_OF, decode_setpoint, encode_outcome, encode_reading
from controller.field.endpoint.endpoint import Endpoint
from controller.runtime.rpc.calls import Method
from controller.runtime.rpc.fields import duration_field
from controller.runtime.rpc.server import Service
from controller.runtime.security.callers import ANY_ROLE, Caller, Role

_INTERVALS = timedelta(milliseconds=50), timedelta(hours=1)


def endpoint_services(endpoint: Endpoint) -> list[Service]:
    return [_DeviceService(endpoint, device).service for device in endpoint.backend.devices]


class _DeviceService:
    def __init__(self, endpoint: Endpoint, device: Device) -> None:
        self._endpoint, self._device, self._api = endpoint, device, API_OF[device]
        self.service = Service(
            self._api.service,
            {
                "Describe": Method(self.describe, ANY_ROLE),
                "StreamReadings": Method(self.stream, ANY_ROLE),
                "SetPower": Method(self.set_power, [Role.CONTROLLER]),
            },
        )

    async def describe(self, _: Any, caller: Caller) -> Any:
        caller.require_site(self._endpoint.site)
        rating = self._endpoint.backend.ratings.get(self._device)
        described = {"rating": vars(rating)} if rating else {}
        return self._api.response("Describe")(site=self._endpoint.site, **described)

    async def stream(self, request: Any, caller: Caller) -> AsyncIterator[Any]:
        caller.require_site(self._endpoint.site)
        interval_s, clock = 1.0, self._endpoint.clock
        if request.HasField("interval"):
            interval_s = duration_field(request, "interval", *_INTERVALS).total_seconds()
        response = self._api.response("StreamReadings")
        while True:
            if reading := self._endpoint.backend.read(self._device):
                control = self._endpoint.control(self._device)
                controlled = {"control": vars(control)} if control else {}
                yield response(reading=encode_reading(reading), **controlled)
            # Waking on multiples of the interval makes an endpoint's streams sample together.
            wait_s = interval_s - clock.now().timestamp() % interval_s
            await clock.sleep(wait_s if wait_s > interval_s / 100 else wait_s + interval_s)

    async def set_power(self, request: Any, caller: Caller) -> Any:
        caller.require_site(self._endpoint.site)
        setpoint = decode_setpoint(request.setpoint)
        if caller.name:
            setpoint = replace(setpoint, controller_id=f"{caller.name}/{setpoint.controller_id}")
        outcome = await self._endpoint.command(self._device, setpoint)
        return self._api.response("SetPower")(outcome=encode_outcome(outcome))
