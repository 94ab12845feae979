"""Calls and page requests by the holder of a certificate."""

import asyncio
import http.client
from contextlib import closing

import grpc


async def code_of(call):
    """Of a stream, up to its first message."""
    try:
        await (call.read() if hasattr(call, "read") else call)
    except grpc.aio.AioRpcError as error:
        return error.code()
    finally:
        call.cancel()
    return grpc.StatusCode.OK


async def get(url, path, transport, method="GET"):
    """The status and the text."""

    def ask():
        context = transport.tls.client_context()
        with closing(http.client.HTTPSConnection(url[8:], context=context, timeout=30)) as link:
            link.request(method, path)
            response = link.getresponse()
            return response.status, response.read().decode()

    return await asyncio.to_thread(ask)
