"""From a file of prices to the message that pushes them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.feeds.named import read_feed
from controller.inputs.series.named import named_keys, read_named
from controller.inputs.series.series import DAY_S, Timeline
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.feed_keys import FeedKeys
from controller.runtime.quantities import PRICE
from controller.runtime.rpc.fields import duration, timestamp
from controller.runtime.series_keys import UrlSeries
from sorc.v1.ingest_pb2 import Series

_BEFORE_S, _AHEAD_S = DAY_S, 35 * DAY_S


def pushed_prices(
    option: str, text: str, zone: ZoneInfo, now: datetime, since: datetime | None = None
) -> tuple[Series, Timeline]:
    """What the file has from `since`, or a day ago, to five weeks ahead, at its finest step."""
    now_s = now.timestamp()
    since_s = since.timestamp() if since else now_s - _BEFORE_S
    whole = _prices(option, text, zone, (since_s, max(since_s, now_s) + 2 * DAY_S))
    if not isinstance(whole, Timeline):
        raise InputError(f"{option}: {text} has no dates; prices need them")
    (starts_s, ends_s) = (whole.edges_s[:-1], whole.edges_s[1:])
    near = (ends_s > since_s) & (starts_s < now_s + _AHEAD_S) & ~np.isnan(whole.values)
    if not (near & (ends_s > (since_s if since else now_s))).any():
        first, last = map(iso, whole.span_s)
        wanted = "the time since --from" if since else "the weeks ahead. Past ones need --from"
        raise InputError(f"{option}: the prices run from {first} to {last}; none is for {wanted}")
    first_s, last_s = starts_s[near][0], ends_s[near][-1]
    step_s = float(np.gcd.reduce(np.append((ends_s - starts_s)[near].round().astype(int), DAY_S)))
    edges_s = np.arange(first_s, last_s + step_s / 2, max(step_s, 60.0))
    timeline = Timeline(edges_s, whole.means(edges_s))
    for gap_s in edges_s[:-1][np.isnan(timeline.values)]:
        raise InputError(f"{option}: there is no price for {iso(gap_s)}; fill the gap")
    start = datetime.fromtimestamp(first_s, UTC)
    step = timedelta(seconds=edges_s[1] - first_s)
    return Series(start=timestamp(start), step=duration(step), values=timeline.values), timeline


def _prices(option: str, text: str, zone: ZoneInfo, span_s: tuple[float, float]) -> object:
    """A feed is asked for that time, and a file is read whole."""
    try:
        if isinstance(keys := named_keys(text), FeedKeys | UrlSeries):
            return read_feed(keys, zone, span_s, PRICE).series
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    return read_named(option, text, zone, lambda file, keys: file.read(keys, PRICE).checked())
