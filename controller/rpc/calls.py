"""Wraps a service's methods, so that they deal in requests, responses and plain exceptions."""

from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from typing import Any, NoReturn, TypeAlias

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass

from controller.errors import InputError, ServiceError

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


class NotFoundError(ServiceError):
    """What was asked for does not exist yet."""


_CODES = {
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    ServiceError: grpc.StatusCode.UNAVAILABLE,
}


def method_handler(
    method: MethodDescriptor, implementation: Callable[..., Any]
) -> "grpc.RpcMethodHandler[Any, Any]":
    async def unary(request: object, context: Context) -> object:
        try:
            return await implementation(request)
        except (InputError, ServiceError) as error:
            await _refuse(context, error)

    async def streaming(request: object, context: Context) -> AsyncIterator[object]:
        try:
            async with aclosing(implementation(request)) as responses:
                async for response in responses:
                    yield response
        except (InputError, ServiceError) as error:
            await _refuse(context, error)

    decode = GetMessageClass(method.input_type).FromString
    encode = GetMessageClass(method.output_type).SerializeToString
    if method.server_streaming:
        return grpc.unary_stream_rpc_method_handler(streaming, decode, encode)
    return grpc.unary_unary_rpc_method_handler(unary, decode, encode)


async def _refuse(context: Context, error: Exception) -> NoReturn:
    code = next(code for kind, code in _CODES.items() if isinstance(error, kind))
    await context.abort(code, str(error)[:1000])
