"""TCP and SCTP that send lost packets again."""

import numpy as np
import pytest

import beamhaul
from tests.chaos import check_hops
from tests.support.commands import trace_events
from tests.support.linux_tcp import Flows
from tests.support.marks import long_cases
from tests.support.model_tcp import carry, figures, modelled, on_linux
from tests.support.runs import simulate

SMALL = {"network": {"stations": 3, "users_per_cell": 2, "antennas": 2}}


def blackout(until_ms, headers="tcp", sender=0, **backhaul):
    """Links of 10 ms, of which one direction loses everything for a while."""
    return {
        "backhaul": {"reliable": True, "headers": headers, "delay_ms": 10, **backhaul},
        "link": [{"from": sender, "to": 1 - sender, "loss": 1, "end_ms": until_ms}],
    }


@pytest.mark.parametrize(
    ("tables", "delay_ms"),
    [
        (blackout(1), 10 + 220),  # Linux adds the least timeout to the round trip.
        (blackout(1, "sctp"), 10 + 1000),
        (blackout(1500, "sctp"), 10 + 1000 + 2000),
        (blackout(3500, "sctp-ipsec"), 10 + 1000 + 2000 + 4000),
        (blackout(1, "sctp", min_rto_ms=100), 10 + 100),
        (blackout(800, "sctp", min_rto_ms=120, max_rto_ms=300), 10 + 120 + 240 + 300 + 300),
    ],
)
def test_a_lone_message_waits_for_a_timeout_that_doubles(tables, delay_ms):
    assert carry(tables, [(0, 30)], 20_000)[0] == [pytest.approx(delay_ms)]


@pytest.mark.parametrize(("timers", "repeats"), [({}, True), ({"ack_delay_ms": 20}, False)])
def test_a_timeout_under_the_delay_of_acknowledgements_causes_repeats(timers, repeats):
    backhaul = {"reliable": True, "headers": "sctp", "delay_ms": 5, "min_rto_ms": 50, **timers}
    scenario = {"backhaul": backhaul, "motion": {"speed_kmh": 0, "duration_ms": 300}}
    assert bool(simulate(scenario, "lean-bf").backhaul.transport_repeats) == repeats


def test_a_loss_holds_up_later_messages_until_their_acknowledgement_shows_it():
    delays_ms, _ = carry(blackout(1), [(0, 30), (50, 30), (200, 30)], 1000)
    assert delays_ms == pytest.approx([50 + 30, 30, 10])


def test_sctp_needs_three_reports_of_a_gap():
    delays_ms, _ = carry(blackout(1, "sctp"), [(0, 30), (50, 30), (100, 30), (150, 30)], 900)
    assert delays_ms == pytest.approx([180, 130, 80, 30])


def test_a_lost_acknowledgement_costs_a_copy_but_no_delay():
    delays_ms, packets = carry(blackout(100, sender=1), [(0, 30)], 5000)
    assert delays_ms == [10]
    assert [size for *_, size in packets] == [82, 52, 82, 52]


def test_a_large_message_loses_packets_and_still_arrives_once():
    tables = {"backhaul": {"reliable": True, "loss": 0.1, "delay_ms": 5}}
    (delay_ms,), packets = carry(tables, [(0, 200_000)], 100_000)
    data_bytes = sum(size - 52 for *_, size in packets if size > 100)
    assert delay_ms > 15
    assert 1.05 * 200_000 < data_bytes < 1.3 * 200_000


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "lean-bf"])
def test_without_loss_it_changes_no_beam_and_no_byte(algorithm):
    plain, reliable = (
        simulate(SMALL | {"backhaul": {"delay_ms": 2, "reliable": is_on}}, algorithm)
        for is_on in (False, True)
    )
    assert np.array_equal(plain.beams, reliable.beams)
    assert plain.backhaul.ip_bytes == reliable.backhaul.ip_bytes
    assert reliable.backhaul.transport_repeats == 0


@pytest.mark.parametrize("headers", ["tcp", "sctp"])
@pytest.mark.parametrize("topology", ["mesh", "chain"])
def test_under_loss_every_message_arrives_in_order_and_every_copy_is_counted(topology, headers):
    backhaul = {"reliable": True, "topology": topology, "headers": headers, "delay_ms": 2}
    calm = simulate(SMALL | {"backhaul": backhaul}, "s-bf")
    lossy = simulate(SMALL | {"backhaul": backhaul | {"loss": 0.2}}, "s-bf", "out")
    assert np.array_equal(calm.beams, lossy.beams)
    traffic, events = lossy.backhaul, list(trace_events("out"))
    check_hops(traffic.model_dump(), reliable=True)
    repeats = [event for event in events if event["event"] == "transport_repeat"]
    assert traffic.transport_repeats == len(repeats) > 0
    if topology == "mesh":
        assert traffic.ip_bytes == sum(hop["ip_bytes"] for hop in traffic.by_hop)
    fates = [each for each in events if each["event"] in ("delivered", "dropped")]
    for link in {(each["from"], each["to"]) for each in fates}:
        numbers = [each["id"][1] for each in fates if (each["from"], each["to"]) == link]
        assert numbers == list(range(len(numbers)))


@pytest.mark.parametrize(
    "fault", [{"kind": "partition", "station": 0}, {"kind": "cut", "between": [0, 1]}]
)
def test_what_is_sent_into_a_break_arrives_after_it(fault):
    breaking = {"backhaul.reliable": True, "fault": [fault | {"duration_ms": 50}]}
    result = simulate(SMALL | breaking, "icbf")
    assert result.status == "converged"
    assert result.backhaul.dropped_by_reason.keys() <= {"repeated", "out_of_date"}
    assert result.backhaul.max_delay_ms >= 50


@pytest.mark.parametrize("topology", ["mesh", *long_cases("star")])
def test_real_processes_reach_the_same_beams_over_it(topology):
    backhaul = {"reliable": True, "min_rto_ms": 10, "loss": 0.2, "topology": topology}
    real = beamhaul.run(SMALL | {"backhaul": backhaul}, algorithm="icbf")
    np.testing.assert_allclose(real.beams, simulate(SMALL, "icbf").beams, atol=1e-8)
    assert real.backhaul.transport_repeats > 0
    assert real.backhaul.dropped_by_reason.keys() <= {"repeated", "out_of_date"}


@pytest.mark.parametrize("headers", ["udp", "none"])
def test_it_is_refused_where_nothing_is_acknowledged(headers):
    with pytest.raises(beamhaul.InputError, match="cannot be reliable"):
        simulate({"backhaul": {"reliable": True, "headers": headers}})


@pytest.mark.docker
@pytest.mark.parametrize("loss", [0.1, *long_cases(0.01)])
def test_it_agrees_with_linux(loss):
    """Only figures that a busy host's scheduling cannot move. docs/backhaul.md has the rest."""
    flows = Flows(loss, period_ms=500, connections=400, messages=round(1 / loss) + 10)
    linux, ours = on_linux(flows), modelled(flows, times=3)
    assert figures(ours, flows)["IP bytes a message"] == pytest.approx(
        figures(linux, flows)["IP bytes a message"], rel=0.05
    )
    held = [[delay for delay in each["delays_ms"] if delay > 200] for each in (ours, linux)]
    assert len(held[0]) / 3 == pytest.approx(len(held[1]), rel=0.15)
    assert np.median(held[0]) == pytest.approx(np.median(held[1]), rel=0.15)


def test_a_cut_that_meets_only_the_transports_repeats_has_struck():
    cut = {"kind": "cut", "between": [0, 1], "at_ms": 900, "duration_ms": 200}
    patient = {"fault": [cut], "schedule.timeout_ms": 9000}
    result = simulate(SMALL | blackout(1, "sctp") | patient, "icbf")
    assert result.elapsed_s > 3
    assert not result.untouched_by
