"""Today's processes, each talking to a peer that knows only the first release's protos."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import grpc
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from pytest import approx

from tests.support.processes import answer, free_address, metric, until
from tests.support.scenarios import BATTERY, write_scenario

FIRST = DescriptorPool()
for file in FileDescriptorSet.FromString(
    Path(__file__).with_name("protos-1.binpb").read_bytes()
).file:
    FIRST.Add(file)


def known_part(kind, sent):
    message = GetMessageClass(kind).FromString(sent)
    message.DiscardUnknownFields()
    return message.SerializeToString()


class Relay(grpc.GenericRpcHandler):
    """Passes on only the calls and fields of the first release, in both directions."""

    def __init__(self, channel):
        self._channel = channel

    def service(self, details):
        try:
            method = FIRST.FindMethodByName(details.method[1:].replace("/", "."))
        except KeyError:
            return None

        def relay(request, context):
            answers = self._channel.unary_stream(details.method)(
                known_part(method.input_type, request)
            )
            context.add_callback(answers.cancel)
            try:
                yield from (known_part(method.output_type, each) for each in answers)
            except grpc.RpcError as error:
                context.abort(error.code(), error.details())

        return grpc.unary_stream_rpc_method_handler(relay)


@contextmanager
def as_first_release(address):
    with grpc.insecure_channel(address) as channel, ThreadPoolExecutor(16) as threads:
        server = grpc.server(threads, [Relay(channel)])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            server.stop(0).wait()


def test_an_order_reaches_the_battery_through_the_first_releases_protos(tmp_path, processes):
    listen, metrics, plant = (free_address() for _ in range(3))
    settings = {"listen": listen, "metrics": metrics, "dispatch_every": "0.5s", "lease": "9s"}
    site = {"name": "home", "demand_kw": 1, "battery": BATTERY}
    (tmp_path / "plant").mkdir()
    plants = write_scenario(tmp_path / "plant", site | {"endpoint": plant})
    processes.start("sorc-sim", "plant", plants)
    with as_first_release(plant) as endpoint, as_first_release(listen) as controller:
        path = write_scenario(tmp_path, site | {"endpoint": endpoint}, controller=settings)
        processes.start("sorc", "run", path)
        order = ("--site", "home", "--device", "battery", "--kw", -2.5, "--for", "1h")
        until(lambda: answer("sorc", "override", controller, *order))
        until(lambda: metric(metrics, "sorc_power_kw", device="meter") == approx(3.5))
        assert answer("sorc", "status", controller)["sites"]["home"]["mode"] == "plan"
        assert answer("sorc", "probe", endpoint)["control"] == "leased"
