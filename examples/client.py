"""Pushes three hours of made-up prices to a running controller, and reads a site's new plan.

Try it on simulated plants only. `sorc prices --withdraw` drops the prices again.

Usage: python examples/client.py 127.0.0.1:50051 farm
"""

import sys
from datetime import UTC, datetime, timedelta

import grpc

from sorc.v1 import ingest_pb2, ingest_pb2_grpc, operate_pb2, operate_pb2_grpc


def main(address: str, site: str) -> None:
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        ingest = ingest_pb2_grpc.IngestServiceStub(channel)
        operate = operate_pb2_grpc.OperateServiceStub(channel)

        this_hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        prices = ingest_pb2.Series(start=this_hour, step=timedelta(hours=1), values=[0.1, 0.1, 0.6])
        ingest.PushPrices(ingest_pb2.PushPricesRequest(site=site, buy_per_kwh=prices), timeout=10)

        operate.Replan(operate_pb2.ReplanRequest(), timeout=60)
        plan = operate.GetPlan(operate_pb2.GetPlanRequest(site=site), timeout=10)
        for column in plan.columns:
            print(column.name, *(f"{value:.2f}" for value in column.values[:4]))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
