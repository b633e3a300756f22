"""Sectors of one mast that talk for nothing."""

import pytest

import beamhaul
from beamhaul import InputError
from tests.support import textbook
from tests.support.commands import trace_events

NETWORK = textbook.random_network(1, cells=(2, 2, 2, 2)) | {"site": [7, 7, 3, 3]}
FREE = {"backhaul.within_site": "free"}


def run(settings, algorithm="icbf", channels=NETWORK, **more):
    return beamhaul.run(settings, channels=channels, algorithm=algorithm, runtime="sim", **more)


@pytest.mark.parametrize("topology", ["mesh", "star", "ring"])
def test_their_bytes_are_counted_apart_and_in_no_other_count(topology):
    counted = run({"backhaul.topology": topology})
    free = run({"backhaul.topology": topology} | FREE, out="run")
    within = [row for row in counted.backhaul.by_link if row["from"] // 2 == row["to"] // 2]
    assert free.backhaul.by_link == [row for row in counted.backhaul.by_link if row not in within]
    assert free.backhaul.site_ip_bytes == sum(row["ip_bytes"] for row in within) > 0
    assert free.backhaul.ip_bytes + free.backhaul.site_ip_bytes == counted.backhaul.ip_bytes
    assert len(trace_events("run", "sent")) == free.backhaul.messages
    assert free.user_rates == counted.user_rates


@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize("algorithm", ["s-bf", "lean-bf", "joint-bf"])
@pytest.mark.parametrize("topology", ["mesh", "star"])
def test_no_trouble_of_the_backhaul_reaches_them(algorithm, topology):
    one_site = NETWORK | {"site": [0] * 4}
    troubles = {
        "backhaul": {"delay_ms": 50, "loss": 1, "bandwidth_mbps": 0.01, "topology": topology},
        "fault": [{"kind": "partition", "station": 1, "at_ms": 0}],
    }
    ideal, broken = run(FREE, algorithm, one_site), run(troubles | FREE, algorithm, one_site)
    assert broken.user_rates == pytest.approx(ideal.user_rates)
    assert (broken.backhaul.ip_bytes, broken.backhaul.user_data_bps) == (0, 0)


def test_it_needs_sites():
    with pytest.raises(InputError, match=r"site\[station\]"):
        beamhaul.run(FREE, runtime="sim")
