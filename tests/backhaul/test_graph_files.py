import shutil
from pathlib import Path

import networkx as nx
import pytest

import beamhaul
from beamhaul.experiments.replay import replay
from beamhaul.inputs.backhaul.graphs import read_graph
from beamhaul.inputs.text import FileState
from tests.support.commands import hops_of, trips
from tests.support.runs import simulate

TWO = {"network.stations": 2, "network.users_per_cell": 1}


def delays_over(file, **more):
    """From station 0 to 1 and back, and how the run says that it read the file."""
    settings = TWO | {"backhaul.topology": file} | more
    result = simulate(settings, "icbf", "run")
    first = {trip.sender: round(trip.delay_ms, 6) for trip in reversed(trips("run"))}
    return (first[0], first[1]), result.backhaul.files_read[0]


def through_a_router(kind=nx.Graph, router="core", **edge):
    return kind([(0, router, {"delay_ms": 3, **edge}), (router, 1, {"delay_ms": 4})])


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    ("file", "write"), [("a.graphml", nx.write_graphml), ("a.gml", nx.write_gml)]
)
def test_what_networkx_writes_is_read(file, write, kind):
    write(through_a_router(kind, "Köln <1>"), file)
    delays, how = delays_over(file)
    assert delays == (7, 7)
    assert "2 stations and 1 router" in how


def test_the_report_draws_every_hop_and_keeps_names_as_text():
    nx.write_gml(through_a_router(router="<b>", bandwidth_mbps=1), "a.gml")
    delays_over("a.gml")
    page = beamhaul.report("run").read_text()
    assert (page.count('class="hop"'), page.count('class="hop bottleneck"')) == (3, 1)
    assert "0 → &lt;b&gt;" in page
    assert "→ <b>" not in page


def test_opposite_arrows_describe_a_direction_each():
    graph = through_a_router(nx.DiGraph)
    graph.add_edge("core", 0, delay_ms=30)
    nx.write_graphml(graph, "a.graphml")
    assert delays_over("a.graphml")[0] == (7, 34)


def test_edges_win_over_the_backhaul_table_and_links_over_edges():
    graph = through_a_router()
    del graph.edges["core", 1]["delay_ms"]
    nx.write_gml(graph, "a.gml")
    link = {"from": "core", "to": 0, "delay_ms": 50}
    assert delays_over("a.gml", **{"backhaul.delay_ms": 10, "link": [link]})[0] == (13, 60)


def test_a_keys_default_and_igraphs_names_are_used():
    Path("a.graphml").write_text("""<?xml version="1.0" encoding="UTF-8"?>
        <graphml xmlns="http://graphml.graphdrawing.org/xmlns">
          <key id="n" for="node" attr.name="name" attr.type="string"/>
          <key id="d" for="edge" attr.name="delay_ms" attr.type="double"><default>6</default></key>
          <key id="l" for="edge" attr.name="loss" attr.type="double"/>
          <key id="x" for="edge" attr.name="latency" attr.type="double"/>
          <graph edgedefault="undirected">
            <node id="n0"><data key="n">hub</data></node>
            <node id="n1"><data key="n">1</data></node>
            <node id="n2"><data key="n">0</data></node>
            <edge source="n0" target="n1"><data key="l">NaN</data><data key="x">9</data></edge>
            <edge source="n0" target="n2"><data key="d">1</data></edge>
          </graph>
        </graphml>""")
    delays, how = delays_over("a.graphml")
    assert delays == (7, 7)
    assert "NOT USED, being no keys of [[link]]: latency" in how


def test_a_map_with_place_names_and_repeated_edges_goes_by_its_ids():
    Path("a.gml").write_text("""graph [
        node [ id 0 label "Aalen" ] node [ id 1 label "Bonn" ] node [ id 2 label "Bonn" ]
        edge [ source 0 target 2 delayms 2 ] edge [ source 0 target 2 delayms 2 ]
        edge [ source 2 target 1 ] edge [ source 1 target 1 ]
    ]""")
    delays, how = delays_over("a.gml", link=[{"between": [1, 2], "delay_ms": 1}])
    assert delays == (3, 3)
    assert "named by their id, and 2 links" in how


@pytest.mark.parametrize(
    ("attributes", "keys", "unused"),
    [
        ("loss 1e-05 delay_ms 5E+1 load 2.5e-1", {"loss": 1e-5, "delay_ms": 50, "load": 0.25}, ""),
        ('loss NaN load -nan delay_ms "NaN" queue_bytes 1e3', {"queue_bytes": 1000}, ""),
        ('delay_ms 3 # a " and 1e5\n weight Inf loss 1e-1', {"delay_ms": 3, "loss": 0.1}, "weight"),
        (
            'latency "20 ms" jitter "0 ms" packet_loss 0.01',
            {"delay_ms": 20, "loss": 0.01},
            "jitter",
        ),
        ('latency "1500 us" packet_loss 1e-3', {"delay_ms": 1.5, "loss": 0.001}, ""),
        ('latency "2" packet_loss 0.0', {"delay_ms": 2000, "loss": 0}, ""),
        ("latency 50.0 jitter 0.0 packetloss 0.1", {"delay_ms": 50, "loss": 0.1}, "jitter"),
        ('latency "1 s" delay_ms 2 jitter "normal"', {"delay_ms": 2, "jitter": "normal"}, ""),
        ('latency "3 km"', {}, "latency"),
    ],
)
def test_numbers_and_shadows_keys_on_an_edge(attributes, keys, unused):
    nodes = 'node [ id 0 label "0" ] node [ id 1 label "1" ] node [ id 2 label "1e5 nan" ]'
    Path("a.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 {attributes} ] ]")
    graph = read_graph.__wrapped__(FileState.of("a.gml"), 2)
    assert graph.edges[0].model_dump(exclude_defaults=True, exclude={"between"}) == keys
    assert graph.how.partition("[[link]]: ")[2] == unused
    assert graph.routers == ["1e5 nan"]


def test_one_numeric_label_among_place_names_is_no_station():
    graph = nx.Graph()
    graph.add_nodes_from(["Aalen", "Bonn", "1"], host_bandwidth_up="1 Gbit")
    graph.add_edges_from([("Aalen", "1"), ("Bonn", "1")], delay_ms=2)
    nx.write_gml(graph, "a.gml")
    delays, how = delays_over("a.gml")
    assert delays == (4, 4)
    assert "named by their id" in how
    assert how.endswith("host_bandwidth_up.")


def test_a_run_replays_and_repeats_without_the_files_that_it_read():
    Path("site/logs").mkdir(parents=True)
    Path("site/logs/far.txt").write_text("5\n9\n30\n")
    graph = through_a_router(nx.MultiGraph, delay_trace="logs/far.txt", loss=0.2)
    graph.add_edge("core", 1, delay_ms=20, start_ms=40, end_ms=90)
    graph.add_edge(0, 1, profile="dsl")
    nx.write_graphml(graph, "site/a.graphml")
    Path("site/a.toml").write_text('network.stations = 2\nbackhaul.topology = "a.graphml"')
    first = beamhaul.run("site/a.toml", runtime="sim", out="run")
    shutil.rmtree("site")
    Path("run").rename("moved")
    assert replay(Path("moved")).difference is None
    again = beamhaul.run("moved/scenario.toml", runtime="sim", out="moved", overwrite=True)
    assert hops_of(again) == hops_of(first)
    assert replay(Path("moved")).difference is None


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("graph [ node [ id 0 ] ]", "no node named 1"),
        ('graph [ node [ id 0 label "0" ] node [ id 1 label "r" ] ]', "no node named 1"),
        ("graph [ node [ id 0 ] node [ id 1 ] ]", "no route leads from station 0 to station 1"),
        (
            "graph [ node [ id 0 label 0 ] node [ id 1 label 1 ] node [ id 2 label 1 ] ]",
            "two nodes",
        ),
        ("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 loss 2 ] ]", "0 to 1: loss"),
        (
            "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 delay_ms 2 ] "
            "edge [ source 0 target 1 delay_ms 3 ] ]",
            "two different edges",
        ),
        ("graph [ node [ id 0 label 1 ] node [ id 1 label 2 ] ]", "no node named 0"),
        (
            'graph [ node [ id 0 label 0 ] node [ id 1 label 1 ] node [ id 2 label "a&#27;b" ] ]',
            "control character",
        ),
        ("graph [ node [ id 0 ]", "not valid GML"),
        ("graph [" + "a [" * 5000, "not valid GML"),
        ("<graphml><graph>", "not valid GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "XML entities"),
        ("graph [" + "".join(f" node [ id {n} ]" for n in range(4097)) + "]", "limit is 4,096"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_graph_is_refused_with_the_cause(content, complaint):
    Path("a.gml").write_text(content)
    with pytest.raises(beamhaul.InputError, match=complaint):
        delays_over("a.gml")
