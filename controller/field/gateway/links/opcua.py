"""OPC UA, through asyncua."""

import asyncio
import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, cast

from asyncua import ua

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.links.application import Application, read_certificate
from controller.field.gateway.links.link import LinkError, SessionError, cancellable
from controller.field.gateway.links.opcua_client import PlcClient
from controller.field.gateway.map.numbers import NumberType
from controller.field.gateway.map.points import Node, Place, Sample, Samples
from controller.field.gateway.map.tables import OpcUaTable
from controller.runtime.errors import secret

_log = logging.getLogger(__name__)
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
_SESSION = timedelta(
    seconds=30
)  # PLCs allow few sessions, and keep an abandoned one for this long.
_LONGEST_GOODBYE_S = 2.0
_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)


class OpcUaLink:
    """A namespace's index may change when the server restarts, so nodes are found by its URI.

    An index in the map means the namespace in which that node was first found.
    """

    def __init__(self, table: OpcUaTable, folder: Path, poll_every: timedelta) -> None:
        self._table, self._server_certificate = table, folder / table.server_certificate
        self._session_ms = max(_SESSION, 3 * poll_every).total_seconds() * 1000
        self._password = table.password_env and secret(table.password_env, "opcua.password_env")
        self._client: Any = None
        self._types: dict[Place, NumberType] = {}
        self._namespaces: list[str] = []
        self._meant_by: dict[int | str, str] = {}
        self._application = None
        if table.security != "none":
            own = (folder / table.certificate, folder / table.key)
            self._application = Application.at(*own, "gateway")
            read_certificate(self._server_certificate, "opcua.server_certificate")

    async def connect(self) -> None:
        self._client = client = PlcClient(self._table, self._password)
        client.session_timeout, self._types = self._session_ms, {}
        with _failures(LinkError):
            if self._application:
                await client.secure(self._application, self._server_certificate)
            await client.connect()
        with _failures():
            self._namespaces = await client.get_namespace_array()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            try:
                with suppress(Exception):
                    async with asyncio.timeout(_LONGEST_GOODBYE_S):
                        with cancellable():
                            await client.disconnect()
            finally:
                client.disconnect_socket()

    async def read(self, places: Collection[Place]) -> Samples:
        """The namespaces are read along, since a server that is starting may yet add some."""
        if not places:
            return {}
        with _failures():
            ids = {place: node_id for place in places if (node_id := self._id(place))}
            nodes = map(self._client.get_node, [_NAMESPACES, *ids.values()])
            namespaces, *values = await self._client.read_attributes(nodes)
            samples = {p: _sample(p, value) for p, value in zip(ids, values, strict=True)}
            if (uris := list(namespaces.Value.Value)) != self._namespaces:
                self._namespaces, self._types = uris, {}
                return {
                    p: Sample(None, p.type, "its namespaces have changed", True) for p in places
                }
        for place in (place for place, sample in samples.items() if not sample.misplaced):
            self._note_found(place)
        return {p: samples.get(p) or Sample(None, p.type, self._lack(p), True) for p in places}

    async def write(self, raws: Mapping[Place, float]) -> None:
        """One request for each, since a server may take those of one request in any order.

        They are in the node's own type and without a time: PLCs refuse anything else.
        """
        for place, raw in raws.items():
            value = ua.DataValue(
                variant(raw, await self.writable_type(place)), SourceTimestamp=None
            )
            with _failures():
                (status,) = await self._client.uaclient.write_attributes([self._id(place)], [value])
            if not status.is_good():
                raise DeviceError(f"{place} refuses the write ({status.name})")

    async def writable_type(self, place: Place) -> NumberType:
        if place not in self._types:
            with _failures():
                node_id = self._id(place)
            if node_id is None:
                raise ValueError(f"{place} is not there ({self._lack(place)})")
            with _failures():
                node = self._client.get_node(node_id)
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
            self._note_found(place)
        return self._types[place]

    def _meant(self, place: Place) -> int | str:
        namespace = cast(Node, place).namespace
        return self._meant_by.get(namespace, namespace)

    def _id(self, place: Place) -> Any:
        """None if the server lacks its namespace."""
        meant = self._meant(place)
        if isinstance(meant, str) and meant not in self._namespaces:
            return None
        index = self._namespaces.index(meant) if isinstance(meant, str) else meant
        return ua.NodeId.from_string(cast(Node, place).at(index))

    def _lack(self, place: Place) -> str:
        return f"the server has no namespace {self._meant(place)}"

    def _note_found(self, place: Place) -> None:
        if isinstance(index := self._meant(place), int) and 0 < index < len(self._namespaces):
            self._meant_by[index] = uri = self._namespaces[index]
            _log.warning(
                'ns=%d at %s is %s today; write "nsu=%s;" in its place, or a server that is '
                "reordered while the gateway is down could get setpoints at the wrong nodes",
                *(index, self._table.where, uri, uri),
            )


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
def _failures(kind: type[LinkError] = SessionError) -> Iterator[None]:
    try:
        with cancellable():
            yield
    except LinkError:
        raise
    except Exception as error:  # asyncua raises many kinds, some of them bare.
        raise kind(str(error) or "it does not answer") from None
