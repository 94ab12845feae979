"""One run of `sorc certs`: what to make, renew and revoke, and what is then left to do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from controller.inputs.scenario import Scenario
from controller.runtime.addresses import split_address
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.security.authority import Authority
from controller.runtime.security.callers import Holder, Role
from controller.runtime.security.transport import AUTHORITY, CERTIFICATE, KEY, REVOKED


@dataclass(frozen=True)
class Request:
    folder: Path
    home: Path
    """The authority's folder."""
    lasts: timedelta
    hosts: Sequence[str]
    own_controllers: Sequence[str]
    renew: Sequence[str]
    revoke: Sequence[str]


def fulfil(request: Request, scenario: Scenario) -> tuple[list[str], list[str]]:
    """The folders that were made, and notes for the operator."""
    exists = any((request.home / name).exists() for name in (AUTHORITY, KEY))
    is_new = not (exists or request.renew or request.revoke)
    authority = (Authority.found if is_new else Authority)(request.folder, request.home)
    everyone = list(holders(scenario, request.hosts, [each.name for each in scenario.members]))
    renewed = {_folder_of(name, everyone) for name in request.renew}
    revoked = {_folder_of(name, everyone) for name in request.revoke}
    for name in sorted(renewed - {"all", "authority", *(each.folder for each in everyone)}):
        raise InputError(f"--renew: the scenario has no {name!r}; name a folder, all or authority")
    for name in sorted(name for name in revoked if not authority.issued_to(name)):
        raise InputError(
            f"--revoke: the authority knows of no certificate for {name!r}; check the name, or "
            f"put a copy of the certificate at {request.folder / name / CERTIFICATE}"
        )
    if "authority" in renewed:
        authority.renew()
    authority.require_current()
    authority.revoke(revoked)
    usual = {each.folder for each in holders(scenario, (), request.own_controllers)}
    made = []
    for holder in everyone:
        name = holder.folder
        is_due = (
            "all" in renewed if (request.folder / name / CERTIFICATE).exists() else name in usual
        )
        if is_due or name in renewed | revoked:
            authority.issue(holder, request.lasts, keep_hosts=not request.hosts)
            made.append(name)
    authority.publish()
    return made, list(_notes(request, authority, is_new=is_new))


def _folder_of(name: str, everyone: Sequence[Holder]) -> str:
    """A holder may be given by its name or by its folder's."""
    return next((each.folder for each in everyone if each.name == name), name)


def _notes(request: Request, authority: Authority, *, is_new: bool) -> Iterator[str]:
    if request.revoke:
        yield (
            f"Revoked: {', '.join(request.revoke)}. That holds once {request.home / REVOKED} is "
            "in the --tls folder of each controller, market and gateway."
        )
    if "authority" in request.renew:
        yield f"The authority now ends at {iso(authority.ends)}. All need its new {AUTHORITY}."
    elif not is_new and authority.ends < datetime.now(UTC) + request.lasts:
        yield f"None outlasts the authority, which ends at {iso(authority.ends)}; see --renew."
    if request.renew or request.revoke:
        yield "Copy each new folder to its holder, and restart that."
    yield f"{'The authority is new. ' * is_new}Keep {request.home} offline."


def holders(scenario: Scenario, hosts: Sequence[str], own: Sequence[str]) -> Iterator[Holder]:
    """Everyone who needs a certificate. `own` are the sites that run their own controllers."""

    def at(*addresses: str | None) -> list[str]:
        named = {split_address(address)[0] for address in addresses if address}
        return sorted({*named, *hosts, "localhost", "127.0.0.1"} - {"0.0.0.0", "::"})

    settings, members = scenario.controller, scenario.members
    yield Holder("controller", Role.CONTROLLER, hosts=at(settings.listen, settings.metrics))
    yield Holder("market", hosts=at(*scenario.market.addresses))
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
