"""The checks that every call passes, so that methods deal in messages and plain exceptions."""

from collections.abc import AsyncIterator, Callable, Collection
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from controller.runtime.errors import InputError, ServiceError
from controller.runtime.security.allowance import Allowance, TooManyCallsError
from controller.runtime.security.callers import ANYONE, Caller, DeniedError, Role
from controller.runtime.security.transport import Tls

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


class NotFoundError(ServiceError):
    """What was asked for does not exist yet."""


class StandingByError(ServiceError):
    """The call is for the leader."""

    def __init__(self, leader: str) -> None:
        where = f"the leader is {leader}" if leader else "no leader is known"
        super().__init__(f"this is a standby; {where}")
        self.leader = leader


_CODES = {
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    DeniedError: grpc.StatusCode.PERMISSION_DENIED,
    TooManyCallsError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    ServiceError: grpc.StatusCode.UNAVAILABLE,
}


@dataclass(frozen=True)
class Method:
    call: Callable[[Any, Caller], Any]
    """Takes the request and its caller. Returns the response, or yields the responses.

    Where the caller sends a stream, the request is an iterator of its messages.
    """
    roles: Collection[Role]


def method_handler(
    descriptor: MethodDescriptor, method: Method, allowance: Allowance, tls: Tls | None
) -> "grpc.RpcMethodHandler[Any, Any]":
    def certificate_in(context: Context) -> bytes:
        return next(iter(context.auth_context()["x509_pem_cert"])) if tls else b""

    def admit(certificate: bytes) -> Caller:
        return tls.admit(certificate) if tls else ANYONE

    def begin(request: bytes | AsyncIterator[bytes], caller: Caller) -> Any:
        caller.require_role(method.roles)
        return method.call(_decoded(request, descriptor), caller)

    async def unary(request: Any, context: Context) -> object:
        try:
            caller = admit(certificate_in(context))
            with allowance.spent_by(caller.name or context.peer()):
                return await begin(request, caller)
        except (InputError, ServiceError) as error:
            await _refuse(context, error)

    async def streaming(request: bytes, context: Context) -> None:
        certificate = certificate_in(context)
        try:
            caller = admit(certificate)
            with allowance.spent_by(caller.name or context.peer()):
                async with aclosing(begin(request, caller)) as responses:
                    async for response in responses:
                        admit(certificate)  # A stream may outlast the trust in its caller.
                        await context.write(response)
        except (InputError, ServiceError) as error:
            await _refuse(context, error)

    encode = GetMessageClass(descriptor.output_type).SerializeToString
    if descriptor.server_streaming:
        return grpc.unary_stream_rpc_method_handler(streaming, None, encode)
    if descriptor.client_streaming:
        return grpc.stream_unary_rpc_method_handler(unary, None, encode)
    return grpc.unary_unary_rpc_method_handler(unary, None, encode)


async def _refuse(context: Context, error: Exception) -> NoReturn:
    code = next(code for kind, code in _CODES.items() if isinstance(error, kind))
    pointer = (("sorc-leader", error.leader),) if isinstance(error, StandingByError) else ()
    await context.abort(code, str(error)[:1000], pointer)


def _decoded(request: bytes | AsyncIterator[bytes], descriptor: MethodDescriptor) -> Any:
    if not isinstance(request, bytes):
        return (_decoded(each, descriptor) async for each in request)
    try:
        return GetMessageClass(descriptor.input_type).FromString(request)
    except DecodeError:
        raise InputError(f"the request is not a {descriptor.input_type.name}") from None
