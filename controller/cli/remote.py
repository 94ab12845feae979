"""One call from the command line to a running service."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

import grpc

from controller.cli.app import option_value
from controller.config.values import check_address
from controller.rpc.channel import calling, open_channel

Request = TypeVar("Request")
Response = TypeVar("Response")

ANSWER_WITHIN_S = 10.0


def call(
    address: str,
    method: Callable[[grpc.aio.Channel], "grpc.aio.UnaryUnaryMultiCallable[Request, Response]"],
    request: Request,
) -> Response:
    async def ask() -> Response:
        async with open_channel(option_value("ADDRESS", check_address, address)) as channel:
            with calling(address):
                return await method(channel)(request, timeout=ANSWER_WITHIN_S)

    return asyncio.run(ask())
