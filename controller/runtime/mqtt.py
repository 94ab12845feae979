"""How an MQTT broker is reached, through aiomqtt, which is loaded only when one is."""

import logging
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from controller.runtime.addresses import is_loopback, split_address
from controller.runtime.errors import InputError, secret
from controller.runtime.values import Address
from solver.parameters import Parameters

if TYPE_CHECKING:
    import aiomqtt

_log = logging.getLogger(__name__)
_KEEPALIVE_S = 10
_MOST_QUEUED = 1000


class BrokerTable(Parameters):
    address: Address
    """The broker's address."""
    username: str | None = None
    """Default: anonymous."""
    password_env: str | None = None
    """The environment variable that holds the password."""
    tls: bool = False
    """Without it, a password travels readable."""
    ca_certificate: str | None = None
    """The broker's authority in PEM, relative to this file. Default: the system's."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password_env and not self.username:
            raise ValueError("password_env needs a username")
        if self.ca_certificate and not self.tls:
            raise ValueError("ca_certificate needs tls = true")
        return self


class Broker:
    """Raises `InputError` if a password or a certificate is missing. `key` is the table's."""

    def __init__(self, table: BrokerTable, folder: Path, key: str) -> None:
        self._table, self._context = table, None
        self._password = table.password_env and secret(table.password_env, f"{key}.password_env")
        if table.tls:
            authority = table.ca_certificate and folder / table.ca_certificate
            try:
                self._context = ssl.create_default_context(cafile=authority)
            except OSError:
                raise InputError(
                    f"{key}.ca_certificate: {authority} must be a certificate in PEM"
                ) from None
        elif self._password and not is_loopback(table.address):
            _log.warning("the password for %s is sent readable; set tls = true", table.address)

    def client(self, timeout_s: float, will: "aiomqtt.Will | None" = None) -> "aiomqtt.Client":
        """In a clean session: one that persists would deliver old messages as if they were new."""
        import aiomqtt

        quiet = logging.getLogger("mqtt")
        quiet.setLevel(logging.CRITICAL)  # Its failures are reported by the callers.
        return aiomqtt.Client(
            *split_address(self._table.address),
            username=self._table.username,
            password=self._password,
            tls_context=self._context,
            logger=quiet,
            will=will,
            clean_session=True,
            timeout=timeout_s,
            keepalive=_KEEPALIVE_S,
            max_queued_incoming_messages=_MOST_QUEUED,
        )
