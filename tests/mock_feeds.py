"""All the outside feeds on one loopback port, with made-up data and any fault on demand.

with MockFeeds(today=date(2025, 7, 15)) as mock:
    os.environ.update(mock.environment())
    mock.fail("/dam", "html", times=2)
"""

import json
import threading
from contextlib import suppress
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from app import clock
from tests.mock_services import europe, statistics, weather
from tests.mock_services.replies import Reply, Request

_SERVICES = {
    "dam": statistics.dam,
    "ckan": statistics.opendata_swiss,
    "sdmx": statistics.stats_swiss,
    "geo": weather.local_forecast,
    "pxweb": statistics.pxweb,
    "eurostat": lambda mock, request: (europe if mock.country else statistics).eurostat(
        mock, request
    ),
    "gisco": europe.gisco,
    "covid": statistics.covid,
    "idd": statistics.influenza,
    "open-meteo": weather.open_meteo,
    "smn": weather.meteoswiss,
    "cds": weather.cds,
}
_URLS = {
    "FSO": "dam",
    "FSO_POPULATION": "pxweb/cube.px",
    "OPENDATA_SWISS": "ckan",
    "STATS_SWISS": "sdmx",
    "METEOSWISS_FORECAST": "geo",
    "EUROSTAT": "eurostat",
    "GISCO": "gisco",
    "FOPH_COVID": "covid/context",
    "FOPH_INFLUENZA": "idd/export/latest/INFLUENZA_oblig/csv",
    "FOPH_SENTINELLA": "idd/export/latest/INFLUENZA_sentinella/csv",
    "OPEN_METEO": "open-meteo/archive",
    "FORECAST": "open-meteo/forecast",
    "METEOSWISS": "smn",
    "CDS": "cds",
}
_FAULTS = {
    "html": Reply(b"<!DOCTYPE html>\n<html><body>Down for maintenance</body></html>"),
    "429": Reply(status=429, headers={"Retry-After": "1"}),
    "500": Reply(status=500),
    "503": Reply(status=503),
    "404": Reply(status=404),
    "empty": Reply(),
    "oversize": Reply(b"0" * 2**21),
    "cut": Reply(b"TIME_PERIOD", headers={"Content-Length": "5000"}),
}


class MockFeeds:
    def __init__(self, today=None, cantons=("ZH", "AG", "GE"), years=6, weather_years=1):
        """Two years of weather fit into a minute's quota; more take further calls, a minute on."""
        self._today, self.cantons, self.weather_years = today, cantons, weather_years
        self.first_year = self.today.year - years
        self.country = None
        """A `europe.Country` that Eurostat and GISCO serve instead of Switzerland."""
        self.late_weeks = 0
        """How many of the FSO's releases are overdue."""
        self.orders = dict(statistics.ORDERS)
        """The order number of each of the FSO's files. Change one to rename it."""
        self.pxweb_cells = 100_000
        """The largest query that STAT-TAB answers."""
        self.station_days = 60
        """Days in a station's historical file."""
        self.queue = 0
        """How many looks a queued request takes to be ready."""
        self.requests, self.tickets, self.jobs = [], {}, []
        self._faults = []
        self._closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.mock = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    @property
    def today(self):
        return self._today or clock.today()

    @today.setter
    def today(self, day):
        self._today = day

    @property
    def release_day(self):
        return self.today - timedelta((self.today.weekday() - 1) % 7 + 7 * self.late_weeks)

    def environment(self):
        variables = {f"{name}_URL": f"{self.url}/{path}" for name, path in _URLS.items()}
        variables |= {"FEED_BACKOFF_SECONDS": "0", "WEATHER_YEARS": str(self.weather_years)}
        return {f"EXCESSWATCH_{name}": value for name, value in variables.items()}

    def fail(self, part_of_path, fault, times=10**6, after=0):
        """`fault` is a key of `_FAULTS`, "stall", a `Reply`, or a delay in seconds.

        A part that ends in $ must end the path.
        """
        self._faults.append({"part": part_of_path, "fault": fault, "times": times, "after": after})

    def mend(self):
        self._faults.clear()

    def asked(self, part_of_path):
        return [request for request in self.requests if part_of_path in request.path]

    def answer(self, request):
        self.requests.append(request)
        for rule in self._faults:
            if rule["part"] in f"{request.path}$" and rule["times"]:
                if rule["after"]:
                    rule["after"] -= 1
                    continue
                rule["times"] -= 1
                if isinstance(rule["fault"], float):
                    self._closing.wait(rule["fault"])
                    break
                if rule["fault"] == "stall":
                    self._closing.wait()
                    return Reply(status=504)
                return _FAULTS[rule["fault"]] if isinstance(rule["fault"], str) else rule["fault"]
        return _SERVICES[request.path.split("/")[1]](self, request)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, sent = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0))
        query, body = dict(parse_qsl(url.query)), json.loads(sent or "null")
        request = Request(self.command, unquote(url.path), query, self.headers, body)
        reply = self.server.mock.answer(request)
        with suppress(ConnectionError):
            self.send_response(reply.status)
            for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(reply.body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
