"""OPC UA, through asyncua."""

import asyncio
import logging
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.links.application import Application, read_certificate
from controller.field.gateway.links.link import LinkError, cancellable
from controller.field.gateway.map.numbers import NumberType
from controller.field.gateway.map.points import Place, Sample, Samples
from controller.field.gateway.map.tables import OpcUaTable
from controller.runtime.errors import InputError

VARIANT_TYPES = {
    NumberType("bool"): ua.VariantType.Boolean,
    NumberType("int8"): ua.VariantType.SByte,
    NumberType("uint8"): ua.VariantType.Byte,
    NumberType("int16"): ua.VariantType.Int16,
    NumberType("uint16"): ua.VariantType.UInt16,
    NumberType("int32"): ua.VariantType.Int32,
    NumberType("uint32"): ua.VariantType.UInt32,
    NumberType("int64"): ua.VariantType.Int64,
    NumberType("uint64"): ua.VariantType.UInt64,
    NumberType("float32"): ua.VariantType.Float,
    NumberType("float64"): ua.VariantType.Double,
}
_NUMBER_TYPES = {variant_type: kind for kind, variant_type in VARIANT_TYPES.items()}
_MISPLACED = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid", "BadNotReadable")
_SESSION_MS = 30_000  # PLCs allow few sessions, and keep an abandoned one for this long.
_GOODBYE_S = 0.3

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # Its failures are reported from here.


class OpcUaLink:
    def __init__(self, table: OpcUaTable, folder: Path) -> None:
        self._table, self._server_certificate = table, folder / table.server_certificate
        self._client: Any = None
        self._types: dict[Place, NumberType] = {}
        self._application = None
        if table.security != "none":
            own = (folder / table.certificate, folder / table.key)
            self._application = Application.at(*own, "gateway")
            read_certificate(self._server_certificate, "opcua.server_certificate")
        if table.password_env and table.password_env not in os.environ:
            raise InputError(f"opcua.password_env: set the variable {table.password_env}")

    async def connect(self) -> None:
        table, self._types = self._table, {}
        self._client = client = Client(table.url, table.timeout.total_seconds())
        client.session_timeout = _SESSION_MS
        if table.username and table.password_env:
            client.set_user(table.username)
            client.set_password(os.environ[table.password_env])
        with _failures():
            if own := self._application:
                client.application_uri = own.uri
                server = read_certificate(self._server_certificate, "opcua.server_certificate")
                modes = ua.MessageSecurityMode
                await client.set_security(
                    getattr(security_policies, f"SecurityPolicy{table.policy}"),
                    CertProperties(own.certificate, "der"),
                    CertProperties(own.key, "pem"),
                    server_certificate=CertProperties(server, "der"),
                    mode=modes.Sign if table.security == "sign" else modes.SignAndEncrypt,
                )
            await client.connect()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            try:
                with suppress(Exception):
                    async with asyncio.timeout(_GOODBYE_S):
                        with cancellable():
                            await client.disconnect()
            finally:
                client.disconnect_socket()

    async def read(self, places: Collection[Place]) -> Samples:
        places = list(places)
        with _failures():
            values = await self._client.read_attributes(map(self._node, places)) if places else []
            return {
                place: _sample(place, value) for place, value in zip(places, values, strict=True)
            }

    async def write(self, raws: Mapping[Place, float]) -> None:
        """In each node's own type and without a time: PLCs refuse anything else."""
        values = [
            ua.DataValue(variant(raw, await self.writable_type(place)), SourceTimestamp=None)
            for place, raw in raws.items()
        ]
        with _failures():
            ids = [self._node(place).nodeid for place in raws]
            statuses = await self._client.uaclient.write_attributes(ids, values)
        for place, status in zip(raws, statuses, strict=True):
            if not status.is_good():
                raise DeviceError(f"{place} refuses the write ({status.name})")

    async def writable_type(self, place: Place) -> NumberType:
        if place not in self._types:
            with _failures():
                node = self._node(place)
                access = await node.read_attribute(ua.AttributeIds.UserAccessLevel, None, False)
                found = access.StatusCode.is_good() and await node.read_data_type_as_variant_type()
            if not found:
                raise ValueError(f"{place} is not there ({access.StatusCode.name})")
            if (
                found not in _NUMBER_TYPES
                or not access.Value.Value & ua.AccessLevel.CurrentWrite.mask
            ):
                raise ValueError(f"{place} is not a number that this user may write")
            self._types[place] = _NUMBER_TYPES[found]
        return self._types[place]

    def _node(self, place: Place) -> Any:
        return self._client.get_node(str(place))


def variant(raw: float, kind: NumberType) -> Any:
    value = bool(raw) if kind.name == "bool" else float(raw) if kind.is_float else int(raw)
    return ua.Variant(value, VARIANT_TYPES[kind])


def _sample(place: Place, value: Any) -> Sample:
    """A value that the PLC is uncertain of counts as none."""
    if value.StatusCode is not None and not value.StatusCode.is_good():
        return Sample(None, place.type, value.StatusCode.name, value.StatusCode.name in _MISPLACED)
    if value.Value is None or value.Value.Value is None:
        return Sample(None, place.type, "it is empty")
    if value.Value.VariantType not in _NUMBER_TYPES or value.Value.is_array:
        return Sample(None, place.type, "it is not a single number", misplaced=True)
    return Sample(value.Value.Value, _NUMBER_TYPES[value.Value.VariantType])


@contextmanager
def _failures() -> Iterator[None]:
    try:
        with cancellable():
            yield
    except Exception as error:  # asyncua raises many kinds, some of them bare.
        raise LinkError(str(error) or "it does not answer") from None
