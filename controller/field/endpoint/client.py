"""The calling side of an endpoint's services."""

from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import grpc

from controller.devices.device import Device, Reading
from controller.devices.setpoints import Control, Outcome, Rating, Setpoint
from controller.devices.wire import (
    api_of,
    decode_control,
    decode_outcome,
    decode_rating,
    decode_reading,
    encode_setpoint,
)
from controller.runtime.rpc.channel import LastingChannel
from controller.runtime.rpc.fields import duration
from controller.runtime.security.transport import Transport


@dataclass(frozen=True)
class Description:
    site: str
    rating: Rating | None
    units: Sequence[str] = ()
    """The names of all its devices of this kind, if it says."""


class EndpointClient:
    """Calls raise `ServiceError` if they fail, and `InputError` if a message breaks the rules."""

    def __init__(self, address: str, timeout_s: float, transport: Transport) -> None:
        self.address = address
        self._timeout_s = timeout_s
        self._channel = LastingChannel(address, transport)
        self._methods: dict[tuple[str, str], Any] = {}
        self._methods_of = self._channel.current

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._channel.close()

    @property
    def is_connected(self) -> bool:
        return self._channel.current.get_state() == grpc.ChannelConnectivity.READY

    async def connection_changes(self) -> None:
        """Returns when the connection is next lost, tried or made, which gRPC does by itself."""
        await self._channel.current.wait_for_state_change(self._channel.current.get_state())

    async def describe(self, device: Device) -> Description | None:
        """None if the endpoint has no device of this kind."""
        with self._channel.calling():
            try:
                response = await self._call(device, "Describe", self._timeout_s)
            except grpc.aio.AioRpcError as error:
                if error.code() == grpc.StatusCode.UNIMPLEMENTED:
                    return None
                raise
        rating = decode_rating(response.rating) if device.is_controlled else None
        return Description(response.site, rating, list(getattr(response, "units", ())))

    async def readings(
        self, device: Device, interval: timedelta, phase: timedelta = timedelta()
    ) -> AsyncGenerator[tuple[Reading, Control | None]]:
        times = {"interval": duration(interval)} | ({"phase": duration(phase)} if phase else {})
        call = self._call(device, "StreamReadings", None, **times)
        try:
            with self._channel.calling():
                async for response in call:
                    controlled = hasattr(response, "control") and response.HasField("control")
                    control = decode_control(response.control) if controlled else None
                    yield decode_reading(device, response.reading, f"{device}."), control
        finally:
            call.cancel()

    async def command(self, device: Device, setpoint: Setpoint) -> Outcome:
        with self._channel.calling():
            message = encode_setpoint(setpoint)
            response = await self._call(device, "SetPower", self._timeout_s, setpoint=message)
        return decode_outcome(response.outcome)

    def _call(self, device: Device, method: str, timeout_s: float | None, **fields: object) -> Any:
        api = api_of(device.kind)
        fields |= {"unit": device.unit} if device.unit else {}
        if self._methods_of is not (channel := self._channel.current):
            self._methods, self._methods_of = {}, channel
        if (device.kind, method) not in self._methods:
            streaming = api.service.methods_by_name[method].server_streaming
            make = channel.unary_stream if streaming else channel.unary_unary
            self._methods[device.kind, method] = make(
                f"/{api.service.full_name}/{method}",
                api.request(method).SerializeToString,
                api.response(method).FromString,
            )
        return self._methods[device.kind, method](api.request(method)(**fields), timeout=timeout_s)
