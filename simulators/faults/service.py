"""The gRPC service that takes faults while a simulator runs."""

from datetime import timedelta

from pydantic import ValidationError

from controller.runtime.errors import InputError
from controller.runtime.rpc.calls import Method
from controller.runtime.rpc.fields import duration_field
from controller.runtime.rpc.server import Service
from controller.runtime.security.callers import Caller, Role
from simulators.faults.faults import Fault, Faults
from sorc.v1 import simulator_pb2 as pb


def fault_service(site: str, faults: Faults) -> Service:
    async def inject(request: pb.InjectFaultRequest, caller: Caller) -> pb.InjectFaultResponse:
        caller.require_site(site)
        keys = {field.name: value for field, value in request.ListFields()}
        for name, longest in (("lasts", timedelta(hours=24)), ("delay", timedelta(hours=1))):
            if name in keys:
                keys[name] = duration_field(request, name, timedelta(), longest)
        try:
            faults.inject(Fault(**keys))
        except ValidationError as failure:
            error = failure.errors()[0]
            raise InputError(f"{error['loc'][0]}: {error['msg']}") from None
        except ValueError as error:
            raise InputError(str(error)) from None
        return pb.InjectFaultResponse()

    descriptor = pb.DESCRIPTOR.services_by_name["SimulatorService"]
    return Service(descriptor, {"InjectFault": Method(inject, [Role.OPERATOR])})
