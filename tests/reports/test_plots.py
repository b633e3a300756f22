from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import beamhaul
from beamhaul.reports.figures import label_of

VARY = {"backhaul.delay_ms": [1, 8], "network.snr_db": [20, 30]}


@pytest.fixture
def sweep():
    return beamhaul.sweep(algorithms="s-bf,lean-bf,selfish", vary=VARY, draws=3)


def test_a_ratio_is_paired_draw_by_draw(sweep):
    rates = pd.DataFrame(sweep).pivot(index=[*VARY, "draw"], columns="algorithm", values="sum_rate")
    for row in sweep.ratios("sum_rate", over="selfish"):
        at_point = rates.loc[tuple(row[key] for key in VARY)]
        ours, theirs = at_point[row["algorithm"]], at_point["selfish"]
        assert row["ratio"] == pytest.approx(ours.mean() / theirs.mean())
        error = stats.sem(ours - row["ratio"] * theirs) / theirs.mean()
        assert row["ratio_ci95"] == pytest.approx(stats.t.ppf(0.975, 2) * error)

    left, right = beamhaul.plot(sweep, over="selfish").axes
    drawn = [each.lines[0].get_ydata() for each in right.containers]
    wanted = [row for row in sweep.ratios(over="selfish") if row["network.snr_db"] == 30]
    assert np.transpose(drawn).ravel().tolist() == [row["ratio"] for row in wanted]
    assert (left.get_xlabel(), left.get_title()) == ("one-way backhaul delay, ms", "SNR, dB: 20")
    assert left.get_ylim()[0] > 0.5


def test_curves_differ_in_more_than_colour_and_can_be_saved_for_print(sweep):
    drawing = beamhaul.plot(sweep, "ip_bytes")
    lines = drawing.axes[0].lines
    assert len({line.get_marker() for line in lines}) == len(lines) == 3
    drawing.savefig("figure.pdf")
    assert b"Type3" not in Path("figure.pdf").read_bytes()


def test_runs_are_drawn_without_a_folder_and_on_the_users_axes():
    runs = beamhaul.compare(algorithms="s-bf,zf", runtime="sim")
    own = Figure().subplots()
    assert beamhaul.plot(runs, "ip_bytes", axes=own) is own.figure
    kilobytes, rates = own.lines[0].get_data()
    assert (1e3 * kilobytes[-1], rates[-1]) == pytest.approx(
        (runs[0]["ip_bytes"], runs[0].sum_rate), rel=0.01
    )
    assert [text.get_text() for text in own.get_legend().texts] == ["s-bf", "zf"]
    assert beamhaul.plot(runs[0]).axes[0].get_xlabel() == "time, ms"


def test_what_cannot_be_drawn_is_refused(sweep):
    for arguments, message in (
        ({"x": "backhaul.delay"}, "Did you mean backhaul.delay_ms"),
        ({"y": "metrics.absent"}, "no y"),
        ({"y": "throughput.mean_mbps"}, "has no throughput"),
        ({"over": "icbf"}, "no 'icbf'"),
        ({"x": "time_ms", "over": "s-bf"}, "only its mean"),
        ({"axes": Figure().subplots()}, "2 panels"),
    ):
        with pytest.raises(beamhaul.InputError, match=message):
            beamhaul.plot(sweep, **arguments)
    with pytest.raises(beamhaul.InputError, match="takes a result"):
        beamhaul.plot("runs/folder")


def test_any_key_gets_words_and_its_unit():
    keys = "link.0.jitter_ms", "options.bits", "network.power_dbm", "metrics.step_size"
    assert list(map(label_of, keys)) == ["link 0 jitter, ms", "bits", "power, dBm", "step size"]
