"""Tables of arrivals, as people save them."""

from pathlib import Path

import pytest

import beamhaul
from beamhaul.inputs.arrivals import read_arrivals
from beamhaul.inputs.text import FileState

PLAIN = "t_ms,user,bytes\n1.5,3,500000\n20,0,1000\n"


def read(content):
    Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    read_arrivals.cache_clear()
    return [column.tolist() for column in read_arrivals(FileState.of("in.csv"), 4)[0]]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "sep=;\nt_ms;user;bytes\n1,5;3;500000\n20;0;1000\n;;\n",
        '"User", "Bytes", "Time (ms)"\n0, 1e3, 20\n3, 5e5, 1.5',
        ',t_ms,user,bytes,note\n0,1.5,3.0,500000.0,"a\n\nb"\n1,20.0,0.0,1000.0,\n',
        "1.5 3 500000\n\n20 0 1000\n",
        "# user bytes t_ms\n3.0e+00 5.0e+05 1.5e+00\n0.0e+00 1.0e+03 2.0e+01\n",
        "# one line a file for the user\n1.5,3,500000\n20,0,1000\n",
        "user,arrived_ms,finished_ms,bytes,delivered_bytes\n3,1.5,9,500000,500000\n0,20,,1000,0\n",
        "Arrivals of run 3\n\nTIME (S);USER;BYTES\n0,0015;3;500000\n;;\n0,02;0;1000\n",
        "# FTP model 3\n1.5 3 500000\n20 0 1000\n",
        "# arrivals from ns3\n1.5,3,500000\n20,0,1000\n",
        "date,t_ms,user,bytes,service_time_ms\n2026-01-01,1.5,3,500000\n2026-01-01,20,0,1000,7\n",
    ],
    ids=range(14),
)
def test_it_is_read(content):
    assert read(content) == [[1.5, 20], [3, 0], [500_000, 1000]]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (PLAIN + "30,4,1", "line 4.*unknown user; they are 0 to 3"),
        (PLAIN + "30,1.5,1", "line 4.*unknown user"),
        (PLAIN + "\n30,1,-1", "line 5.*needs a size"),
        (PLAIN + "30,1,nan", "line 4.*needs a size"),
        (PLAIN + '30,1,"500,000"', "line 4.*thousands"),
        (PLAIN + "30,1,500,000", "line 4.*columns, not 3"),
        (PLAIN + "-1,1,1", "line 4.*needs a time"),
        (PLAIN + "30,1", "line 4.*columns, not 3"),
        ("1,x,5\n2,1,5", "line 1.*unknown user"),
        (PLAIN.replace("t_ms", "time"), "'time' names no unit"),
        (PLAIN.replace("bytes", "kbytes"), "'t_ms, user, kbytes', but it needs.*t_ms, user, bytes"),
        ("% start\tIMSI\tTxBytes\n0.05\t1\t600\n", "the headings 'start, IMSI, TxBytes'"),
        ("% start end IMSI TxBytes\n0.05 0.1 1 600\n", "the headings 'start, end, IMSI, TxBytes'"),
        ('t_ms,user,bytes\n"1,250",1,600\n', "'1,250' may mark decimals or thousands"),
        (PLAIN.replace("t_ms", "inter_arrival_time_ms"), "the headings 'inter_arrival"),
        ("# time (s) user id size (bytes)\n0.5 3 500\n", "the headings '# time"),
        ("0,1,2\n5,1,600\n", "line 1.*may number the columns"),
        ("", "is empty"),
    ],
)
def test_it_is_refused_with_the_cause(content, complaint):
    with pytest.raises(beamhaul.InputError, match=rf"^in\.csv.*{complaint}"):
        read(content)


@pytest.mark.parametrize(
    "times",
    [
        ("t_ms", "1700000000150", "1700000000000"),
        ("timestamp", "1700000000.15", "1700000000"),
        ("time", "2026-03-01T10:00:00.150Z", "2026-03-01 11:00:00+01:00"),
    ],
)
def test_dates_and_unix_times_count_from_the_earliest(times):
    times_ms, users, _ = read("{},user,bytes\n{},1,9\n{},2,9\n".format(*times))
    assert (times_ms, users) == (pytest.approx([0, 150], abs=1e-3), [2, 1])


def test_too_many_rows_are_refused_before_they_are_read(monkeypatch):
    monkeypatch.setattr("beamhaul.inputs.limits.FILES", 5)
    with pytest.raises(beamhaul.InputError, match="limit of 5 rows"):
        read("not even a table\n" * 7)


def test_a_run_lasts_as_long_as_its_table_or_says_what_it_left_out():
    Path("in.csv").write_text("t_ms,user,bytes\n200,0,900\n\n1500,1,900\n2500,2,900\n")
    scenario = {"demand.arrivals": "in.csv", "network.stations": 2}
    whole = beamhaul.run(scenario, algorithm="mf", runtime="sim", out="whole")
    assert (whole.throughput.files, whole.throughput.unfinished_files) == (3, 0)
    assert beamhaul.run("whole/scenario.toml", runtime="sim").elapsed_s == whole.elapsed_s
    scenario["motion.duration_ms"] = 300
    note = (
        "in.csv has 3 rows from line 2, without 1 empty, with times in ms. "
        "The run ends at 300 ms, which leaves out 2 files."
    )
    assert beamhaul.run(scenario, algorithm="mf", runtime="sim").backhaul.files_read == [note]
    assert beamhaul.sweep(scenario, algorithms="mf", draws=1).files_read == [note]


def test_it_goes_with_the_scenario_to_other_hosts_and_a_sweep_watches_it(shell):
    Path("mine").mkdir()
    Path("mine/files.csv").write_text(PLAIN)
    Path("mine/s.toml").write_text('[demand]\narrivals = "files.csv"\n[motion]\nduration_ms = 30')
    shell.run("split", "mine/s.toml", "--out=split")
    shell.run("compose", "mine/s.toml", "--out=deployed")
    shell.run("sweep", "mine/s.toml", "--algorithms=mf", "--draws=1", "--out=swept")
    Path("mine/files.csv").write_text(PLAIN + "25,1,1\n")
    refused = shell.run(
        "sweep", "mine/s.toml", "--algorithms=mf", "--draws=1", "--out=swept", status=2
    )
    assert "differs in its inputs" in refused.stderr
    for stored in ("split/coordinator/scenario.toml", "deployed/compose/scenario.toml"):
        assert beamhaul.run(stored, algorithm="mf", runtime="sim").throughput.files == 2
