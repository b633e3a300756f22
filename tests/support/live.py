"""A live run as its users meet it: a process, and its HTTP API."""

import json
from http.client import HTTPConnection
from urllib.parse import parse_qs, urlsplit

from tests.support.commands import sets, wait_for

# Light enough that real processes go near real time.
LIGHT = {
    "network": {"model": "uma", "stations": 3, "users_per_cell": 3, "antennas": 4},
    "motion": {"speed_kmh": 0.5, "sample_ms": 10},
    "sim": {"compute_ms": 5, "feedback_ms": 5},
    "schedule.frame_ms": 20,
    "icbf.max_inner": 1,
}


class Api:
    def __init__(self, address):
        self.address, parts = address, urlsplit(address)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def request(self, method, path, body=None, **headers):
        """Returns the status and the text. A header of None is left out."""
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        body = json.dumps(body) if isinstance(body, dict) else body
        connection.request(method, path, body, {k: v for k, v in headers.items() if v is not None})
        response = connection.getresponse()
        answer = response.status, response.read().decode()
        connection.close()
        return answer

    def call(self, method, path, body=None):
        status, text = self.request(method, path, body)
        assert status == 200, text
        return json.loads(text)

    def state(self):
        return self.call("GET", "/api/state")

    def reading(self, algorithm):
        return self.state()["algorithms"][algorithm]

    def wait_until(self, t_ms):
        wait_for(lambda: self.state()["t_ms"] >= t_ms, f"{t_ms} ms")

    def wait_for_share(self, algorithm, is_reached):
        """Of selfish's sum rate."""

        def has_reached():
            rates = {name: each["sum_rate"] for name, each in self.state()["algorithms"].items()}
            return rates["selfish"] and is_reached(rates[algorithm] / rates["selfish"])

        wait_for(has_reached, f"{algorithm}'s rate to change")


def flattened(settings):
    flat = {}
    for key, value in settings.items():
        flat |= (
            {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    return flat


def start_live(shell, *arguments, settings=LIGHT, **options):
    """Returns the process and its API. It writes to the folder `live`."""
    arguments = ["--no-browser", "--port=0", "--out=live", *arguments, *sets(flattened(settings))]
    process = shell.start("live", *arguments, **options)
    line = process.stdout.readline()
    assert line.startswith("Live at "), line + process.stderr.read()
    return process, Api(line.split()[-1])
