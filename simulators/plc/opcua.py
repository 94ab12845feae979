"""A program's memory as an OPC UA server, through asyncua. It is as strict as a PLC."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from hmac import compare_digest
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.hazmat.primitives.serialization import Encoding

from controller.field.gateway.links.application import Application, read_certificate
from controller.field.gateway.links.opcua import VARIANT_TYPES, variant
from controller.field.gateway.map.points import Node, Place
from controller.field.gateway.map.tables import OpcUaTable
from controller.runtime.errors import InputError
from controller.runtime.rpc.server import cannot_listen
from simulators.faults.faults import FaultKind
from simulators.plc.program import Program


@asynccontextmanager
async def serve_opcua(program: Program, link: OpcUaTable, folder: Path) -> AsyncIterator[None]:
    server = Server(user_manager=_Door(link, folder))
    await server.init()
    server.set_endpoint(link.url)
    await _secure(server, link, folder)
    places = await _node_ids(server, [place for place in program.memory if isinstance(place, Node)])
    for node_id, place in places.items():
        name = ua.QualifiedName(str(node_id.Identifier), node_id.NamespaceIndex)
        zero = variant(0, place.type)
        node = await server.nodes.objects.add_variable(node_id, name, zero)
        await node.set_writable(place in program.writable)
        server.iserver.aspace.set_attribute_value_callback(
            node_id, ua.AttributeIds.Value, partial(_read, program, place)
        )
    service = server.iserver.attribute_service
    service.write = partial(_write, program, places, service.write)
    try:
        await server.start()
    except OSError:
        raise cannot_listen(link.where) from None
    try:
        yield
    finally:
        await server.stop()


async def _node_ids(server: Any, nodes: list[Node]) -> dict[Any, Place]:
    """Namespaces that the map gives by index come first."""
    highest = max((node.namespace for node in nodes if isinstance(node.namespace, int)), default=0)
    while (count := len(await server.get_namespace_array())) <= min(highest, 99):
        await server.register_namespace(f"urn:sorc:{count}")
    places: dict[Any, Place] = {}
    for node in nodes:
        given = node.namespace
        index = given if isinstance(given, int) else await server.register_namespace(given)
        places[ua.NodeId.from_string(node.at(index))] = node
    return places


async def _secure(server: Any, link: OpcUaTable, folder: Path) -> None:
    """The PLC's certificate is made where the map looks for it, with its key beside it."""
    policy = ua.SecurityPolicyType.NoSecurity
    if link.security != "none":
        certificate = folder / link.server_certificate
        if certificate.exists() and not certificate.with_suffix(".key").exists():
            raise InputError(
                f"opcua.server_certificate: {certificate} is a real PLC's; name a new file"
            )
        own = Application.at(certificate, certificate.with_suffix(".key"), "plc")
        await server.set_application_uri(own.uri)
        await server.load_certificate(own.certificate, "der")
        await server.load_private_key(own.key, format="pem")
        mode = "Sign" if link.security == "sign" else "SignAndEncrypt"
        policy = ua.SecurityPolicyType[f"{link.policy}_{mode}"]
    server.set_security_policy([policy])


class _Door:
    """Admits only the gateway's certificate and the map's user."""

    def __init__(self, link: OpcUaTable, folder: Path) -> None:
        self._link, self._trusted = link, folder / link.certificate
        self._password = os.environ.get(link.password_env or "", "")

    def get_user(
        self,
        _: object,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> Any:
        link = self._link
        if link.security != "none":
            shown = (
                certificate.public_bytes(Encoding.DER)
                if hasattr(certificate, "issuer")
                else certificate
            )
            if not self._trusted.exists() or shown != read_certificate(
                self._trusted, "certificate"
            ):
                return None
        known = username == link.username and compare_digest(
            (password or "").encode(), self._password.encode()
        )
        return User(UserRole.User) if known or not link.username else None


def _read(program: Program, place: Place, *_: object) -> Any:
    if (raw := program.shown(place)) is None:
        return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))
    return ua.DataValue(variant(raw, place.type))


async def _write(
    program: Program, places: dict[Any, Place], inner: Any, request: Any, *rest: Any, **keys: Any
) -> list[Any]:
    if not all(each.NodeId in places for each in request.NodesToWrite):
        return list(await inner(request, *rest, **keys))
    written = [(places[each.NodeId], each.Value) for each in request.NodesToWrite]
    late = (program.fault_at(place, FaultKind.LATENCY) for place, _ in written)
    if latency := next(filter(None, late), None):
        await asyncio.sleep(latency.delay.total_seconds())
    return [ua.StatusCode(_write_one(program, place, value)) for place, value in written]


def _write_one(program: Program, place: Place, value: Any) -> Any:
    if place not in program.writable:
        return ua.StatusCodes.BadNotWritable
    if value.SourceTimestamp or value.ServerTimestamp:
        return ua.StatusCodes.BadWriteNotSupported
    if value.Value.VariantType != VARIANT_TYPES[place.type]:
        return ua.StatusCodes.BadTypeMismatch
    if program.refuses(place):
        return ua.StatusCodes.BadDeviceFailure
    program.write(place, value.Value.Value)
    return ua.StatusCodes.Good
