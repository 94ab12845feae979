"""`sorc status --watch`."""

import asyncio
import sys
from contextlib import aclosing
from pathlib import Path

from controller.cli.app import option_value
from controller.cli.output import print_json
from controller.cli.remote import send
from controller.cli.status_output import print_status, status_document
from controller.runtime.addresses import check_addresses
from controller.runtime.errors import ServiceError
from controller.runtime.logs import printable
from controller.runtime.rpc.servers import Servers
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import in_background, run_until_stopped
from sorc.v1.operate_pb2 import GetStatusRequest, GetStatusResponse

_EVERY_S = 2.0
_STALE_AFTER_S = 10.0
_CLEAR_SCREEN = "\x1b[H\x1b[J"


def watch_status(address: str, tls: Path | None, site: str, *, as_json: bool) -> None:
    """Prints each change until SIGINT or SIGTERM. On a terminal, it replaces the last one."""
    address, transport = option_value("ADDRESS", check_addresses, address), Transport.of(tls)

    async def watch() -> None:
        shown = None
        async with aclosing(Servers(address, transport, patience_s=0)) as servers:
            while True:
                if (answer := await _ask(servers, address, site)) != shown:
                    _show(shown := answer, as_json=as_json)
                await asyncio.sleep(_EVERY_S)

    run_until_stopped(in_background(watch()))


async def _ask(servers: Servers, address: str, site: str) -> GetStatusResponse | str:
    """The status, or why there is none."""
    try:
        async with asyncio.timeout(_STALE_AFTER_S), servers.calling() as channel:
            response: GetStatusResponse = await send(channel, GetStatusRequest(site=site))
    except TimeoutError:
        return f"{address} did not answer in time"
    except ServiceError as error:
        return str(error)
    return response


def _show(answer: GetStatusResponse | str, *, as_json: bool) -> None:
    if not as_json:
        print(_CLEAR_SCREEN if sys.stdout.isatty() else "\n", end="", flush=True)
    if isinstance(answer, str):
        lines = [*map(printable, answer.split("\n")), "Still trying. Ctrl-C ends it."]
        print("No status:", "\n".join(lines), file=sys.stderr if as_json else sys.stdout)
    elif as_json:
        print_json(status_document(answer))
    else:
        print_status(answer)
    sys.stdout.flush()
