"""The grid operator's readings, and what came of them, as messages."""

from collections.abc import AsyncIterator, Collection, Iterator

import numpy as np

from controller.inputs.series.series import Timeline
from controller.market.ledger.meter_data import (
    MOST_INTERVALS,
    Difference,
    MeterData,
    MeterSeries,
    Outcome,
)
from controller.runtime.errors import InputError, suggestion
from controller.runtime.quantities import POWER
from controller.runtime.rpc.fields import time_field, timestamp
from sorc.v1 import market_pb2 as pb

_MOST_IN_A_CALL = 20_000_000


def encode_data(data: MeterData, *, book: bool) -> Iterator[pb.SettlePeriodRequest]:
    for site, both in data.meters.items():
        imported, exported = (
            pb.MeteredPower(edges_s=each.edges_s.tolist(), mean_kw=each.values.tolist())
            for each in both
        )
        yield pb.SettlePeriodRequest(
            start=timestamp(data.start),
            end=timestamp(data.end),
            book=book,
            skip_gaps=data.skip_gaps,
            site=site,
            imported=imported,
            exported=exported,
        )


async def decode_data(
    requests: AsyncIterator[pb.SettlePeriodRequest], members: Collection[str]
) -> tuple[MeterData, bool]:
    """With whether it is to be booked."""
    first, meters, values = None, dict[str, MeterSeries](), 0
    async for request in requests:
        first, site = first or request, request.site
        if site not in members:
            raise InputError(f"no member is or was {site!r:.70}; {suggestion(site[:70], members)}")
        if site in meters:
            raise InputError(f"site: {site!r} comes twice")
        meters[site] = MeterSeries(
            _series(request.imported, "imported"), _series(request.exported, "exported")
        )
        values += sum(len(each.values) for each in meters[site])
        if values > _MOST_IN_A_CALL:
            raise InputError(f"a call may have {_MOST_IN_A_CALL:,} values; settle a shorter period")
    if first is None:
        raise InputError("needs the readings of at least one member")
    start, end = time_field(first, "start"), time_field(first, "end")
    return MeterData(meters, start, end, first.skip_gaps), first.book


def encode_outcome(outcome: Outcome) -> pb.SettlePeriodResponse:
    differences = (
        pb.SettledDifference(site=site, **each._asdict())
        for site, each in outcome.differences.items()
    )
    return pb.SettlePeriodResponse(
        differences=differences,
        changes=outcome.changes,
        currency=outcome.currency,
        steps_on_earlier_rules=outcome.steps_on_earlier_rules,
    )


def decode_outcome(message: pb.SettlePeriodResponse) -> Outcome:
    differences = {
        each.site: Difference._make(getattr(each, name) for name in Difference._fields)
        for each in message.differences
    }
    return Outcome(differences, message.changes, message.currency, message.steps_on_earlier_rules)


def _series(message: pb.MeteredPower, name: str) -> Timeline:
    edges_s, values = np.array(message.edges_s), np.array(message.mean_kw)
    if not 1 <= len(values) <= MOST_INTERVALS:
        raise InputError(f"{name}.mean_kw: needs 1 to {MOST_INTERVALS:,} values")
    in_range = ((edges_s >= 0) & (edges_s <= 1e10)).all()
    if len(edges_s) != len(values) + 1 or not in_range or (np.diff(edges_s) <= 0).any():
        raise InputError(f"{name}.edges_s: needs ascending times, one more than mean_kw")
    return Timeline(edges_s, POWER.checked(values, lambda index: f"{name}.mean_kw[{index}]"))
