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
    return [column.tolist() for column in read_arrivals(FileState.of("in.csv"), 4)]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "sep=;\nt_ms;user;bytes\n1,5;3;500000\n20;0;1000\n;;\n",
        '"User", "Bytes", "Time (ms)"\n0, 1e3, 20\n3, 5e5, 1.5',
        ",t_ms,user,bytes,note\n0,1.5,3.0,500000.0,a\n1,20.0,0.0,1000.0,\n",
        "1.5 3 500000\n\n20 0 1000\n",
        "# user bytes t_ms\n3.0e+00 5.0e+05 1.5e+00\n0.0e+00 1.0e+03 2.0e+01\n",
        "# one line a file for the user\n1.5,3,500000\n20,0,1000\n",
        "user,arrived_ms,finished_ms,bytes,delivered_bytes\n3,1.5,9,500000,500000\n0,20,,1000,0\n",
    ],
    ids=range(10),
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
        (PLAIN + "30,1,500,000", "line 4.*does not have the columns"),
        (PLAIN + "-1,1,1", "line 4.*needs a time"),
        (PLAIN + "30,1", "line 4.*does not have the columns"),
        ("1,x,5\n2,1,5", "line 1.*unknown user"),
        (PLAIN.replace("t_ms", "t_s"), "needs one column t_ms"),
        (PLAIN.replace("bytes", "kbytes"), "needs one column bytes"),
        ("", "is empty"),
    ],
)
def test_it_is_refused_with_the_cause(content, complaint):
    with pytest.raises(beamhaul.InputError, match=rf"^in\.csv.*{complaint}"):
        read(content)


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
