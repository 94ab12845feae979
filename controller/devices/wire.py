"""Readings and setpoints to and from their messages, and each device's service."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from importlib import import_module
from math import isfinite
from types import ModuleType
from typing import Any

from google.protobuf.descriptor import ServiceDescriptor

from controller.devices.device import Device, Reading
from controller.devices.setpoints import (
    HIGHEST_EPOCH,
    LONGEST_LEASE,
    Control,
    Outcome,
    Rating,
    Refusal,
    Setpoint,
    Verdict,
)
from controller.runtime.errors import InputError
from controller.runtime.rpc.fields import duration, duration_field, time_field, timestamp
from sorc.v1 import device_pb2


@dataclass(frozen=True)
class DeviceApi:
    """All devices' services have the same methods, each with messages of its own."""

    module: ModuleType
    name: str

    @property
    def service(self) -> ServiceDescriptor:
        service: ServiceDescriptor = self.module.DESCRIPTOR.services_by_name[f"{self.name}Service"]
        return service

    def request(self, method: str) -> Any:
        return getattr(self.module, f"{self.name}Service{method}Request")

    def response(self, method: str) -> Any:
        return getattr(self.module, f"{self.name}Service{method}Response")


@cache
def api_of(kind: str) -> DeviceApi:
    return DeviceApi(import_module(f"sorc.v1.{kind}_pb2"), kind.title().replace("_", ""))


def encode_reading(reading: Reading) -> Any:
    api = api_of(reading.kind)
    message = getattr(api.module, f"{api.name}Reading")
    return message(time=timestamp(reading.time), **reading.measurements())


def decode_reading(device: Device, message: Any, within: str = "") -> Reading:
    fields = {field.name: value for field, value in message.ListFields()}
    return device.reading(
        **fields | {"time": time_field(message, "time", within)}, unit=device.unit
    )


def encode_setpoint(setpoint: Setpoint) -> device_pb2.Setpoint:
    message = device_pb2.Setpoint(
        id=setpoint.id,
        controller_id=setpoint.controller_id,
        sequence=setpoint.sequence,
        issued_at=timestamp(setpoint.issued_at),
        lease=duration(setpoint.lease),
        site=setpoint.site,
        grid_kw=setpoint.grid_kw,
        epoch=setpoint.epoch,
    )
    if setpoint.power_kw is None:
        message.release = True
    else:
        message.power_kw = setpoint.power_kw
    return message


def decode_setpoint(message: device_pb2.Setpoint) -> Setpoint:
    for name in ("id", "controller_id"):
        if not 1 <= len(getattr(message, name)) <= 128:
            raise InputError(f"setpoint.{name}: needs 1 to 128 characters")
    if not message.release and not (message.HasField("power_kw") and isfinite(message.power_kw)):
        raise InputError("setpoint.power_kw: needs a finite number, unless release is true")
    if not isfinite(message.grid_kw):
        raise InputError("setpoint.grid_kw: needs a finite number, or leave it out")
    if message.epoch > HIGHEST_EPOCH:
        raise InputError("setpoint.epoch: must be below 2^53")
    shortest = timedelta(milliseconds=1)
    return Setpoint(
        id=message.id,
        controller_id=message.controller_id,
        sequence=message.sequence,
        issued_at=time_field(message, "issued_at", "setpoint."),
        lease=duration_field(message, "lease", shortest, LONGEST_LEASE, "setpoint."),
        power_kw=None if message.release else message.power_kw,
        site=message.site,
        grid_kw=message.grid_kw if message.HasField("grid_kw") else None,
        epoch=message.epoch,
    )


_VERDICTS = {device_pb2.Verdict.Value(f"VERDICT_{each.name}"): each for each in Verdict}
_REFUSALS = {device_pb2.Refusal.Value(f"REFUSAL_{each.name}"): each for each in Refusal}


def encode_outcome(outcome: Outcome) -> device_pb2.Outcome:
    message = device_pb2.Outcome(
        reason=outcome.reason, target_kw=outcome.target_kw, epoch=outcome.epoch
    )
    message.verdict = device_pb2.Verdict.Value(f"VERDICT_{outcome.verdict.name}")
    if outcome.refusal:
        message.refusal = device_pb2.Refusal.Value(f"REFUSAL_{outcome.refusal.name}")
    return message


def decode_outcome(message: device_pb2.Outcome) -> Outcome:
    return Outcome(
        verdict=_VERDICTS.get(message.verdict, Verdict.REFUSED),
        reason=message.reason[:300],
        target_kw=message.target_kw if message.HasField("target_kw") else None,
        refusal=_REFUSALS.get(message.refusal),
        epoch=min(message.epoch, HIGHEST_EPOCH),
    )


def decode_rating(message: device_pb2.Rating) -> Rating:
    known: dict[str, Any] = {"lowest_kw": 0.0, "highest_kw": 0.0}
    return Rating(**known | {field.name: value for field, value in message.ListFields()})


def decode_control(message: device_pb2.Control) -> Control:
    return Control(
        message.leased,
        message.controller_id,
        message.setpoint_id,
        message.commanded_kw,
        message.fault[:300],
    )
