"""asyncua's client, made to say why a server turns it away, and to keep the password secret."""

import logging
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties

from controller.field.gateway.links.application import Application, read_certificate
from controller.field.gateway.links.link import TurnedAwayError
from controller.field.gateway.map.tables import OpcUaTable

_NEVER_S = 1e9
_OF_CERTIFICATES = ("BadCertificate", "BadSecurity")
_OF_USERS = ("BadUser", "BadIdentity")

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # Its failures are reported from here.


class PlcClient(Client):  # type: ignore[misc]
    def __init__(self, table: OpcUaTable, password: str | None) -> None:
        # Its own probe would hang up on any server that takes a second. The polls are the probe.
        super().__init__(table.url, table.timeout.total_seconds(), watchdog_intervall=_NEVER_S)
        self._table = table
        if table.username and password is not None:
            self.set_user(table.username)
            self.set_password(password)

    async def secure(self, own: Application, server_certificate: Path) -> None:
        self.application_uri, modes = own.uri, ua.MessageSecurityMode
        server = read_certificate(server_certificate, "opcua.server_certificate")
        await self.set_security(
            getattr(security_policies, f"SecurityPolicy{self._table.policy}"),
            CertProperties(own.certificate, "der"),
            CertProperties(own.key, "pem"),
            server_certificate=CertProperties(server, "der"),
            mode=modes.Sign if self._table.security == "sign" else modes.SignAndEncrypt,
        )

    async def open_secure_channel(self, renew: bool = False) -> None:
        """The server has just answered a hello, so even its silence is a refusal."""
        try:
            await super().open_secure_channel(renew)
        except Exception as error:
            raise error if renew else self._distrusted(error) from None

    async def create_session(self) -> Any:
        try:
            return await super().create_session()
        except ua.UaStatusCodeError as error:
            is_ours = _status(error).startswith(_OF_CERTIFICATES)
            raise self._distrusted(error) if is_ours else error from None

    async def activate_session(self, *arguments: Any, **keys: Any) -> Any:
        token = self.server_policy(ua.UserTokenType.UserName)
        is_bare = token.SecurityPolicyUri == security_policies.SecurityPolicyNone.URI
        if self._table.username and self._table.security != "encrypt" and is_bare:
            raise TurnedAwayError(
                'it asks for the password readable, so none was sent; set security = "encrypt"'
            )
        try:
            return await super().activate_session(*arguments, **keys)
        except ua.UaStatusCodeError as error:
            if _status(error).startswith(_OF_CERTIFICATES):
                raise self._distrusted(error) from None
            if _status(error).startswith(_OF_USERS):
                raise TurnedAwayError(
                    f"it refuses the login ({_status(error)}); check username and the password, "
                    f"and that it trusts {self._table.certificate}"
                ) from None
            raise

    def _distrusted(self, error: Exception) -> TurnedAwayError:
        table, said = self._table, _status(error) or "it gave no reason"
        if table.security == "none":
            return TurnedAwayError(f'it refuses a channel with security = "none" ({said})')
        return TurnedAwayError(
            f"it refuses the secure channel ({said}); have it trust {table.certificate}, and check "
            f"that {table.server_certificate} is its own and that it offers {table.policy}"
        )


def _status(error: Exception) -> str:
    return str(ua.StatusCode(error.code).name) if isinstance(error, ua.UaStatusCodeError) else ""
