"""The gateway against an OPC UA server that is set up here, without the simulated PLC."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.ua.ua_binary import uatcp_to_binary

from controller.devices.setpoints import Refusal, Verdict
from controller.field.gateway import serving
from controller.field.gateway.links.application import Application
from tests.support.plcs import gateway
from tests.support.processes import eventually, free_address

STORAGE, PUMPS = "urn:maker:storage", "urn:maker:pumps"
NO_POLICY = "http://opcfoundation.org/UA/SecurityPolicy#None"
NAMES = ("Power", "Level", "Setpoint", "Remote")


class Plc:
    """Each namespace has nodes of the same names."""

    def __init__(self, folder):
        self.url, self.folder = f"opc.tcp://{free_address()}", folder
        self.passwords, self.sessions, self.writes, self.refused = [], [], [], set()
        self.read_takes_s, self.is_booting = 0.0, False

    def get_user(self, _, username=None, password=None, certificate=None):
        self.passwords.append(password)
        return User(UserRole.User) if password in (None, "right") else None

    @asynccontextmanager
    async def running(self, *namespaces, signed=False, bare_passwords=False):
        server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        policies = ua.SecurityPolicyType
        server.set_security_policy(
            [policies.Basic256Sha256_Sign if signed else policies.NoSecurity]
        )
        if signed:
            own = Application.at(self.folder / "pki/plc.der", self.folder / "pki/plc.key", "plc")
            await server.set_application_uri(own.uri)
            await server.load_certificate(own.certificate, "der")
            await server.load_private_key(own.key, format="pem")
        for uri in namespaces:
            index = await server.register_namespace(uri)
            for name in NAMES:
                node = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, 1.0)
                await node.set_writable()
        self._watch(server.iserver, namespaces)
        async with server:
            for endpoint in server.iserver.endpoints if bare_passwords else ():
                tokens = endpoint.UserIdentityTokens
                tokens[:] = [replace(token, SecurityPolicyUri=NO_POLICY) for token in tokens]
            yield

    def _watch(self, inner, namespaces):
        create, service = inner.create_session, inner.attribute_service
        write = service.write

        def create_session(*arguments, **keys):
            self.sessions.append(session := create(*arguments, **keys))
            read = session.read

            async def slow_read(request):
                await asyncio.sleep(self.read_takes_s)
                unknown = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
                values = zip(request.NodesToRead, await read(request), strict=True)
                return [
                    unknown if self.is_booting and n.NodeId.NamespaceIndex else v for n, v in values
                ]

            session.read = slow_read
            return session

        async def watched_write(request, *arguments, **keys):
            statuses = []
            for each in request.NodesToWrite:
                node, alone = each.NodeId, ua.WriteParameters(NodesToWrite=[each])
                if node.Identifier in self.refused:
                    statuses.append(ua.StatusCode(ua.StatusCodes.BadOutOfRange))
                    continue
                if node.NamespaceIndex > 1:
                    uri = namespaces[node.NamespaceIndex - 2]
                    self.writes.append((uri, node.Identifier, each.Value.Value.Value))
                statuses += await write(alone, *arguments, **keys)
            return statuses

        inner.create_session, service.write = create_session, watched_write

    def map(self, namespace="ns=2", **link):
        power, level, setpoint, remote = ({"node": f"{namespace};s={name}"} for name in NAMES)
        battery = {"max_kw": 9, "charge_kw": 9, "write": {"power_kw": setpoint, "mode": remote}}
        return {
            "opcua": {"url": self.url, "security": "none", "timeout": "3s"} | link,
            "battery": battery | {"read": {"power_kw": power, "level_kwh": level}},
        }


@pytest.fixture
def plc(tmp_path):
    return Plc(tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("namespace", ["ns=2", f"nsu={STORAGE}"])
async def test_swapped_namespaces_send_no_setpoint_to_a_pump(tmp_path, plc, namespace):
    async with gateway(tmp_path, plc.map(namespace)) as running:
        for namespaces in ((STORAGE, PUMPS), (PUMPS, STORAGE)):
            async with plc.running(*namespaces):
                await eventually(running.read)
                assert (await running.tell(7)).verdict == Verdict.ACCEPTED
                assert plc.writes[-2:] == [(STORAGE, "Setpoint", 7), (STORAGE, "Remote", 1)]
            await eventually(lambda: running.read() is None)
        async with plc.running(PUMPS):
            sessions = len(plc.sessions)
            await eventually(lambda: len(plc.sessions) > sessions)
            for _ in range(5):
                await asyncio.sleep(0.1)
                assert (await running.tell(None)).refusal == Refusal.DEVICE
    assert {uri for uri, *_ in plc.writes} == {STORAGE}


@pytest.mark.long
async def test_the_mode_does_not_go_on_over_a_refused_power(tmp_path, plc):
    async with plc.running(STORAGE), gateway(tmp_path, plc.map()) as running:
        await running.tell(None)
        plc.refused.add("Setpoint")
        assert (await running.tell(7)).refusal == Refusal.DEVICE
    assert (STORAGE, "Remote", 1) not in plc.writes


async def test_a_booting_server_is_waited_for(tmp_path, plc, caplog, monkeypatch):
    monkeypatch.setattr(serving, "_BOOTS_WITHIN_S", 0.2)
    plc.is_booting = True
    async with plc.running(STORAGE), gateway(tmp_path, plc.map()) as running:
        await eventually(lambda: "BadNodeIdUnknown" in caplog.text)
        plc.is_booting = False
        await eventually(running.read)
        assert (await running.tell(7)).verdict == Verdict.ACCEPTED


@pytest.mark.long
async def test_a_slow_server_keeps_its_one_session(tmp_path, plc):
    async with plc.running(STORAGE), gateway(tmp_path, plc.map(timeout="10s")) as running:
        plc.read_takes_s, times = 1.2, set()
        await eventually(lambda: times.add(getattr(running.read(), "time", 0)) or len(times) > 5)
        assert len(plc.sessions) == 1


@pytest.mark.long
async def test_a_wrong_password_is_named_and_tried_seldom(tmp_path, plc, caplog, monkeypatch):
    monkeypatch.setenv("PASSWORD", "wrong")
    document = plc.map(security="sign", username="sorc", password_env="PASSWORD")
    async with plc.running(STORAGE, signed=True), gateway(tmp_path, document):
        await asyncio.sleep(6)
    assert 1 <= len(plc.passwords) <= 2
    assert "check username" in caplog.text


async def test_a_password_is_never_sent_readable(tmp_path, plc, caplog, monkeypatch):
    monkeypatch.setenv("PASSWORD", "right")
    document = plc.map(security="sign", username="sorc", password_env="PASSWORD")
    async with plc.running(STORAGE, signed=True, bare_passwords=True), gateway(tmp_path, document):
        assert plc.passwords == []
    assert 'security = "encrypt"' in caplog.text


@pytest.mark.parametrize("says_why", [True, False])
async def test_a_server_that_distrusts_the_certificate_is_named(tmp_path, plc, caplog, says_why):
    """By Part 6, 7.1.5 it sends an error and hangs up. Some only hang up."""

    async def distrust(reader, writer):
        await reader.read(65536)
        writer.write(uatcp_to_binary(ua.MessageType.Acknowledge, ua.Acknowledge(0, 65536, 65536)))
        await reader.read(65536)
        error = ua.ErrorMessage(ua.StatusCode(ua.StatusCodes.BadSecurityChecksFailed), "")
        writer.write(uatcp_to_binary(ua.MessageType.Error, error) if says_why else b"")
        writer.close()

    Application.at(tmp_path / "pki/plc.der", tmp_path / "pki/plc.key", "plc")
    server = await asyncio.start_server(distrust, "127.0.0.1", plc.url.rpartition(":")[2])
    async with server, gateway(tmp_path, plc.map(security="encrypt")):
        assert "trust" in caplog.text and "gateway.der" in caplog.text
        assert ("BadSecurityChecksFailed" in caplog.text) == says_why
