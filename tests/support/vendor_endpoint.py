"""A battery's endpoint written from the protos alone: no code of sorc's, and no health service."""

import asyncio
import time
from contextlib import asynccontextmanager
from math import isfinite

import grpc
from cryptography import x509

from sorc.v1 import battery_pb2 as battery
from sorc.v1 import battery_pb2_grpc
from sorc.v1 import device_pb2 as device

SITE, RATED_KW = "home", 5.0
_MAY_READ = ("controller", "operator", "reader", "site")


class VendorBattery(battery_pb2_grpc.BatteryServiceServicer):
    def __init__(self, *, number=int, checks_roles=True, keeps_epochs=True):
        """`number` is the type that it holds a sequence in."""
        self._keeps_epochs, self._epochs = keeps_epochs, {}
        self._number, self._checks_roles = number, checks_roles
        self.taken = []
        self._holder, self._ends_s, self._power_kw = "", 0.0, 0.0

    @asynccontextmanager
    async def serving(self, folder=None, *, needs_certificate=True):
        server = grpc.aio.server()
        battery_pb2_grpc.add_BatteryServiceServicer_to_server(self, server)
        if folder:
            key, own, authority = (
                (folder / f"{n}.pem").read_bytes() for n in ("key", "cert", "ca")
            )
            credentials = grpc.ssl_server_credentials(
                [(key, own)], authority if needs_certificate else None, needs_certificate
            )
            port = server.add_secure_port("127.0.0.1:0", credentials)
        else:
            port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            await server.stop(None)

    async def Describe(self, request, context):
        await self._admit(context, _MAY_READ)
        rating = device.Rating(lowest_kw=-RATED_KW, highest_kw=RATED_KW)
        return battery.BatteryServiceDescribeResponse(site=SITE, rating=rating)

    async def StreamReadings(self, request, context):
        await self._admit(context, _MAY_READ)
        every_s = _seconds(request.interval) if request.HasField("interval") else 1
        if not 0.05 <= every_s <= 3600:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "interval is out of range")
        while True:
            control = self._control()
            reading = battery.BatteryReading(power_kw=control.commanded_kw, level_kwh=5)
            reading.time.GetCurrentTime()
            yield battery.BatteryServiceStreamReadingsResponse(reading=reading, control=control)
            await asyncio.sleep(every_s)

    async def SetPower(self, request, context):
        prefix, setpoint = await self._admit(context, ["controller"]), request.setpoint
        if not isfinite(setpoint.power_kw):
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "power_kw must be finite")
        holder = prefix + setpoint.controller_id
        ends_s = _seconds(setpoint.issued_at) + _seconds(setpoint.lease)
        if refusal := self._refusal(setpoint, holder, ends_s):
            outcome = device.Outcome(verdict="VERDICT_REFUSED", refusal=refusal, reason=refusal)
            if refusal == "REFUSAL_OLD_EPOCH":
                outcome.epoch = self._epochs[holder]
        else:
            self.taken.append(setpoint)
            self._epochs[holder] = max(setpoint.epoch, self._epochs.get(holder, 0))
            self._holder, self._ends_s = holder, 0.0 if setpoint.release else ends_s
            self._power_kw = min(max(setpoint.power_kw, -RATED_KW), RATED_KW)
            verdict = "ACCEPTED" if self._power_kw == setpoint.power_kw else "CLAMPED"
            outcome = device.Outcome(verdict=f"VERDICT_{verdict}", target_kw=self._power_kw)
        return battery.BatteryServiceSetPowerResponse(outcome=outcome)

    def _control(self):
        if time.time() >= self._ends_s:
            return device.Control()
        return device.Control(
            leased=True,
            controller_id=self._holder,
            setpoint_id=self.taken[-1].id,
            commanded_kw=self._power_kw,
        )

    def _refusal(self, setpoint, holder, ends_s):
        if setpoint.site not in ("", SITE):
            return "REFUSAL_OTHER_SITE"
        if ends_s <= time.time():
            return "REFUSAL_LATE"
        if not (self._keeps_epochs or self._control().leased):
            self._epochs = {}
        if 0 < setpoint.epoch < self._epochs.get(holder, 0):
            return "REFUSAL_OLD_EPOCH"
        if not self._control().leased:
            return None
        if holder != self._holder:
            return "REFUSAL_OTHER_CONTROLLER"
        new, last = self._number(setpoint.sequence), self._number(self.taken[-1].sequence)
        if new <= last and setpoint.epoch <= self.taken[-1].epoch:
            return "REFUSAL_REPEATED" if new == last else "REFUSAL_OUT_OF_ORDER"
        return None

    async def _admit(self, context, roles):
        """What goes before the caller's `controller_id`."""
        shown = context.auth_context()
        if "x509_pem_cert" not in shown:
            return ""
        extensions = x509.load_pem_x509_certificate(shown["x509_pem_cert"][0]).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        allowed = {f"urn:sorc:{role}{site}" for role in roles for site in ("", f":{SITE}")}
        held = names.get_values_for_type(x509.UniformResourceIdentifier)
        if self._checks_roles and allowed.isdisjoint(held):
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, "not with this role")
        return f"{shown['x509_common_name'][0].decode()}/"


def _seconds(message):
    return message.ToNanoseconds() / 1e9
