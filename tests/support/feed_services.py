"""Price and weather services on loopback. Their replies are generated, in the documented shapes."""

import json
import math
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

HOUR, DAY = 3600, 86_400
TOKEN = "5ecre7-t0ken/of+a-user"


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def stamp(time_s, form="%Y-%m-%dT%H:%MZ"):
    return datetime.fromtimestamp(time_s, UTC).strftime(form)


def spot(time_s):
    """Per MWh."""
    return 100.0 + time_s // HOUR % 24


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        request = SimpleNamespace(
            path=parts.path, query=dict(parse_qsl(parts.query)), headers=self.headers
        )
        self.server.requests.append(request)
        reply = self.server.reply(request) if callable(self.server.reply) else self.server.reply
        status, body, *headers = reply if isinstance(reply, tuple) else (200, reply)
        body = json.dumps(body) if isinstance(body, dict) else body
        body = body.encode() if isinstance(body, str) else body
        with suppress(OSError):
            if status:
                self.send_response(status)
                for name, value in dict(*headers).items():
                    self.send_header(name, value)
                self.end_headers()
            for chunk in [body] if isinstance(body, bytes) else body:
                self.wfile.write(chunk)

    def log_message(self, *_):
        pass


@contextmanager
def serving(reply=None):
    """`reply` is a body, (status, body, headers), or a function from the request to either."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.reply, server.requests = reply, []
        server.url = f"http://127.0.0.1:{server.server_address[1]}/api"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def energy_charts(until_s=math.inf, price=spot, step_s=HOUR):
    def reply(request):
        first, last = (
            datetime.fromisoformat(request.query[key]).replace(tzinfo=ZoneInfo("Europe/Berlin"))
            for key in ("start", "end")
        )
        end_s = min((last + timedelta(days=1)).timestamp(), until_s)
        times = list(range(int(first.timestamp()), int(end_s), step_s))
        document = {"license_info": "CC BY 4.0 from <b>a mock</b>", "unit": "EUR / MWh"}
        prices = {"unix_seconds": times, "price": list(map(price, times))}
        return document | prices if times else (404, "")

    return reply


def open_meteo(now_s, members=0):
    """The sun is up from 08:00 to 16:00 UTC, a third of it diffuse."""

    def reply(request):
        query, today_s = request.query, int(now_s // DAY * DAY)
        if "start_date" in query:
            first_s, end_s = int(at(query["start_date"])), int(at(query["end_date"])) + DAY
        else:
            first_s = today_s - int(query["past_days"]) * DAY
            end_s = today_s + int(query["forecast_days"]) * DAY
        times = list(range(first_s, end_s, HOUR))
        hourly = {"time": times, "temperature_2m": [t // HOUR % 24 for t in times]}
        for member in range(members + 1):
            sun = [(300 - 30 * member) * (8 < t // HOUR % 24 <= 16) for t in times]
            suffix = f"_member{member:02}" * bool(member)
            hourly["shortwave_radiation" + suffix] = sun
            hourly["diffuse_radiation" + suffix] = [each / 3 for each in sun]
        return {"utc_offset_seconds": 0, "hourly": hourly}

    return reply


def entsoe_series(start_s, end_s, points, minutes=15, sequence=None, curve="A03", currency="EUR"):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    listed = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in points.items()
    )
    return (
        f"<TimeSeries><currency_Unit.name>{currency}</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        + (f"<{tag}>{sequence}</{tag}>" if sequence else "")
        + f"<curveType>{curve}</curveType><Period><timeInterval><start>{stamp(start_s)}</start>"
        f"<end>{stamp(end_s)}</end></timeInterval><resolution>PT{minutes}M</resolution>{listed}"
        "</Period></TimeSeries>"
    )


def entsoe_document(*series):
    space = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    root = "Publication_MarketDocument"
    return f'<{root} xmlns="{space}">{"".join(series)}</{root}>'


def acknowledgement(text):
    space = "urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0"
    root = "Acknowledgement_MarketDocument"
    return f'<{root} xmlns="{space}"><Reason><code>999</code><text>{text}</text></Reason></{root}>'
