"""Who in a community needs a certificate, and for what."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from controller.config.values import split_address
from controller.scenario import Scenario
from controller.security.callers import Role


@dataclass(frozen=True)
class Holder:
    name: str
    role: Role | None = None
    """Without one, the certificate cannot call anything."""
    site: str | None = None
    hosts: Sequence[str] = ()
    """Without any, the certificate cannot serve."""

    @property
    def folder(self) -> str:
        return quote(self.name, safe="")[:250]


def holders(scenario: Scenario, hosts: Sequence[str], own: Sequence[str]) -> Iterator[Holder]:
    """Everyone who needs a certificate. `own` are the sites that run their own controllers."""

    def at(*addresses: str | None) -> list[str]:
        named = {split_address(address)[0] for address in addresses if address}
        return sorted({*named, *hosts, "localhost", "127.0.0.1"} - {"0.0.0.0", "::"})

    settings, members = scenario.controller, scenario.members
    yield Holder("controller", Role.CONTROLLER, hosts=at(settings.listen, settings.metrics))
    yield Holder("market", hosts=at(scenario.market.address))
    commands_real_devices = any(member.simulator.real for member in members)
    yield Holder(
        "plant",
        Role.CONTROLLER if commands_real_devices else None,
        hosts=at(*(member.endpoint for member in members)),
    )
    yield Holder("operator", Role.OPERATOR)
    yield Holder("reader", Role.READER)
    for member in members:
        yield Holder(f"site-{member.name}", Role.SITE, member.name)
        if member.endpoint:
            yield Holder(f"gateway-{member.name}", hosts=[split_address(member.endpoint)[0]])
        if member.name in own:
            yield Holder(f"controller-{member.name}", Role.CONTROLLER, member.name, at())
