import json
import random

import networkx as nx
import numpy as np
import pytest

import beamhaul
from tests.chaos import check_hops
from tests.support import runs
from tests.support.commands import hops_of, trace_events, trips

RING = {"backhaul.topology": "ring", "backhaul.delay_ms": 5, "network.stations": 5}


def simulate(settings, algorithm="icbf", **more):
    return runs.simulate(settings, algorithm, **more)


def cut(one, other, **when):
    return {"kind": "cut", "between": [one, other], **when}


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf"])
@pytest.mark.parametrize(
    ("topology", "graph"),
    [
        ("star", nx.Graph((station, "hub") for station in range(5))),
        ("chain", nx.path_graph(5)),
        ("ring", nx.cycle_graph(5)),
    ],
)
def test_each_hop_delays_and_counts_and_the_beams_stay_the_same(topology, graph, algorithm):
    result = simulate(RING | {"backhaul.topology": topology}, algorithm, out="run")
    mesh = simulate({"network.stations": 5}, algorithm)
    assert np.array_equal(result.beams, mesh.beams)
    assert result.backhaul.ip_bytes == mesh.backhaul.ip_bytes
    expected = dict.fromkeys(graph.to_directed().edges, 0)
    for trip in trips("run"):
        path = nx.shortest_path(graph, trip.sender, trip.receiver)
        assert trip.delay_ms == pytest.approx(5 * (len(path) - 1))
        for one, other in nx.utils.pairwise(path):
            expected[one, other] += trip.wire_bytes + 52
            expected[other, one] += 52
    assert {ends: hop["ip_bytes"] for ends, hop in hops_of(result).items()} == expected


@pytest.mark.parametrize("seed", range(4))
def test_messages_take_the_route_of_least_delay(seed):
    graph, dice = nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=seed), random.Random(seed)
    for *_, edge in graph.edges(data=True):
        edge["delay_ms"] = dice.uniform(0.1, 20)
    nx.write_graphml(graph, "net.graphml")
    assert simulate({"backhaul.topology": "net.graphml"}, out="run").backhaul.retransmitted == 0
    least = nx.floyd_warshall(graph, weight="delay_ms")
    for trip in trips("run"):
        assert trip.delay_ms == pytest.approx(least[trip.sender][trip.receiver])


def test_all_traffic_on_a_hop_shares_its_queue_with_the_load():
    downlink = {"from": "hub", "to": 0, "bandwidth_mbps": 0.016, "load": 0.5}  # A byte a ms.
    star = {"backhaul.topology": "star", "backhaul.headers": "udp", "link": [downlink]}
    result = simulate(star, out="run")
    first_round = [trip for trip in trips("run") if trip.receiver == 0][:3]
    assert [trip.delay_ms for trip in first_round] == pytest.approx([78, 156, 234])
    hop = hops_of(result)["hub", 0]
    assert hop["utilisation"] == pytest.approx(0.5 + 0.5 * hop["ip_bytes"] / result.elapsed_s / 1e3)
    assert "the busiest hop is hub → 0" in beamhaul.report("run").read_text()

    downlink["queue_bytes"] = 2 * 2 * 78
    crowded = simulate(star)
    assert hops_of(crowded)["hub", 0]["dropped"] == crowded.backhaul.dropped_by_reason["queue_full"]
    assert np.array_equal(crowded.beams, result.beams)


def test_losses_multiply_along_a_chain():
    lossy = {"backhaul.topology": "chain", "backhaul.loss": 0.1, "stop.epsilon": 0}
    traffic = simulate(lossy | {"stop.max_turns": 600}, "s-bf").backhaul
    check_hops(traffic.model_dump())
    for hops in (1, 2, 3):
        links = [link for link in traffic.by_link if abs(link["from"] - link["to"]) == hops]
        sent, dropped = (sum(link[key] for link in links) for key in ("messages", "dropped"))
        assert dropped / sent >= 0.8 * (1 - 0.9**hops)
    on_hops = [sum(hop[key] for hop in traffic.by_hop) for key in ("dropped", "messages")]
    assert on_hops[0] / on_hops[1] == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "lean-bf"])
@pytest.mark.parametrize("topology", ["star", "chain", "ring"])
def test_shared_queues_alone_cause_no_retry(topology, algorithm):
    thin = {"backhaul.topology": topology, "backhaul.bandwidth_mbps": 2, "backhaul.load": 0.5}
    result = simulate(thin | {"network.stations": 9, "network.users_per_cell": 2}, algorithm)
    assert (result.status, result.backhaul.retransmitted) == ("converged", 0)


def test_a_cut_drops_what_is_on_it_and_routes_avoid_it_until_it_heals():
    fault = cut(0, 1, at_ms=102, duration_ms=300)
    endless = {"stop.epsilon": 0, "stop.max_turns": 50, "backhaul.reroute_ms": 80}
    result = simulate(RING | endless | {"fault": [fault]}, out="run")
    seen = set()
    for trip in (trip for trip in trips("run") if {trip.sender, trip.receiver} == {0, 1}):
        if trip.sent_ms + 5 <= 102 or trip.sent_ms >= 402:
            expected = "direct"
        else:
            expected = "cut" if trip.sent_ms < 182 else "around"
        seen.add(expected)
        if trip.fate == "cut":
            assert expected == "cut"
        elif trip.fate != "in_flight":
            assert round(trip.delay_ms, 6) == {"direct": 5, "around": 20}[expected]
    assert seen == {"direct", "cut", "around"}
    assert result.faults[0].between == [0, 1]
    check_hops(result.backhaul.model_dump())


@pytest.mark.parametrize("topology", ["mesh", "chain"])
def test_a_cut_takes_the_messages_under_way_however_short_it_is(topology):
    slow = {"backhaul.topology": topology, "backhaul.delay_ms": 50, "network.stations": 2}
    result = simulate(slow | {"fault": [cut(0, 1, at_ms=20, duration_ms=1)]}, out="run")
    drops = [(event["t_ms"], event["reason"]) for event in trace_events("run", "dropped")]
    assert drops[:2] == [(20, "cut")] * 2
    assert np.array_equal(result.beams, simulate(slow).beams)


def test_a_chain_that_stays_cut_does_not_converge():
    result = simulate({"backhaul.topology": "chain", "fault": [cut(1, 2, at_turn=1)]})
    assert result.status == "limit"
    assert {ends for ends, hop in hops_of(result).items() if hop["dropped"]} <= {(1, 2), (2, 1)}


def test_routes_follow_a_change_of_delay_once_routers_know_of_it():
    slower = {"between": [0, 1], "delay_ms": 100, "start_ms": 60}
    simulate(RING | {"link": [slower], "stop.epsilon": 0, "stop.max_turns": 20}, out="run")
    for trip in trips("run"):
        if (trip.sender, trip.receiver, trip.fate) == (0, 1, "delivered"):
            expected = 5 if trip.sent_ms < 60 else 100 if trip.sent_ms < 110 else 20
            assert trip.delay_ms == pytest.approx(expected)


def test_nothing_before_a_cut_depends_on_it():
    def before(folder):
        return [event for event in trace_events(folder) if event["t_ms"] < 90]

    jittery = RING | {"backhaul.jitter_ms": 2, "backhaul.loss": 0.05}
    simulate(jittery, out="calm")
    simulate(jittery | {"fault": [cut(0, 1, at_ms=90)]}, out="cut")
    assert sorted(map(json.dumps, before("calm"))) == sorted(map(json.dumps, before("cut")))
    assert len(before("calm")) > 50


class Bulky(beamhaul.Algorithm):
    schedule = beamhaul.Schedule.ALL_TO_ALL

    def message(self, view, peer):
        return bytes(1_000_000) if (view.station, peer) == (0, 3) else None

    def update(self, view):
        return view.sent.beams


def test_a_large_messages_packets_go_on_without_waiting_for_the_rest():
    chain = {"backhaul.topology": "chain", "backhaul.bandwidth_mbps": 8, "backhaul.headers": "udp"}
    roomy = chain | {"backhaul.queue_bytes": 10**7}
    simulate(roomy, Bulky, out="run")
    large = [trip for trip in trips("run") if trip.wire_bytes > 1000]
    assert large[0].delay_ms == pytest.approx(1019 + 2 * 1.5, abs=1)

    severed = simulate(roomy | {"fault": [cut(0, 1, at_ms=500, duration_ms=1)]}, Bulky, out="cut")
    assert next(trip for trip in trips("cut") if trip.wire_bytes > 1000).fate == "cut"
    check_hops(severed.backhaul.model_dump())


@pytest.mark.parametrize("stations", [1, 2])
@pytest.mark.parametrize("topology", ["star", "chain", "ring"])
def test_the_smallest_networks_have_every_shape(topology, stations):
    sizes = {"network.stations": stations, "backhaul.topology": topology}
    for result in beamhaul.compare(sizes, algorithms="s-bf,zf", runtime="sim", out="runs"):
        assert result.succeeded
        assert len(result.backhaul.by_hop) == 2 * (stations if topology == "star" else stations - 1)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"backhaul.topology": "tree"}, "mesh, star, chain, ring, or a .graphml"),
        ({"backhaul.topology": "absent.gml"}, "cannot read .*absent.gml"),
        ({"backhaul.load": 1}, "less than 1"),
        ({"link": [{"between": [0, "hub"], "loss": 1}]}, "link.0 names 'hub', but .* no routers"),
        (RING | {"link": [{"between": [0, 2], "loss": 1}]}, "neighbours of 0 are 1, 4"),
        (RING | {"fault": [cut(0, 2)]}, "fault.0: no hop joins 0 and 2"),
        ({"fault": [cut(0, 9)]}, "numbered 0 to 3"),
        ({"fault": [cut(1, "1")]}, "two different"),
        ({"fault": [{"kind": "cut"}]}, "needs `between`"),
        ({"fault": [{"kind": "cut", "station": 1}]}, "takes no `station`"),
    ],
)
def test_what_does_not_fit_the_topology_is_refused(settings, complaint):
    with pytest.raises(beamhaul.InputError, match=complaint):
        simulate(settings)


def test_a_message_keeps_its_delay_while_it_waits_out_a_pause():
    pause = {"kind": "pause", "station": 1, "at_ms": 5, "duration_ms": 100}
    result = simulate({"backhaul.topology": "star", "backhaul.delay_ms": 10, "fault": [pause]})
    assert result.backhaul.mean_delay_ms == pytest.approx(20)
