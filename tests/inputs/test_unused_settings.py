import warnings

import pytest

import beamhaul
from tests.support.commands import EXAMPLES


def warned(settings, algorithm="s-bf", call=None, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if call:
            call(settings, **arguments)
        else:
            beamhaul.run(settings, algorithm=algorithm, runtime="sim", **arguments)
    return [str(each.message) for each in caught if each.category is beamhaul.BeamhaulWarning]


@pytest.mark.parametrize(
    ("key", "value", "context", "remedy", "reason"),
    [
        ("network.shadowing_db", 4, {"network.model": "iid"}, {"network.model": "paper"}, "iid"),
        ("backhaul.burst_exit", 0.5, {}, {"backhaul.burst_enter": 0.1}, "needs burst_enter"),
        ("backhaul.jitter", "normal", {}, {"link": [{"to": 1, "jitter_ms": 1}]}, "needs jitter_ms"),
        ("backhaul.queue_bytes", 900, {}, {"backhaul.profile": "dsl"}, "needs bandwidth_mbps"),
        ("link.0.reorder_ms", 5, {}, {"backhaul.reorder": 0.1}, "needs reorder"),
        ("schedule.retries", 1, {}, {"schedule.on_timeout": "stale"}, "stale"),
        ("schedule.frame_ms", 9, {}, {"algorithm": "selfish"}, "frames"),
        ("lean.min_gain", 1, {"algorithm": "selfish"}, {"algorithm": "lean-bf"}, "reads it"),
        ("icbf.max_inner", 2, {}, {"algorithm": "icbf"}, "reads it"),
        ("backhaul.loss", 0.1, {"algorithm": "zf"}, {"algorithm": "icbf"}, "uses the backhaul"),
    ],
)
def test_a_setting_without_effect_is_named_with_the_reason(key, value, context, remedy, reason):
    (warning,) = warned(context | {key: value}, None)
    assert warning.startswith(f"{key} has no effect: ")
    assert reason in warning
    assert warned(context | {key: value} | remedy, None) == []


def test_an_unknown_option_is_named_unless_an_algorithm_declares_none(tmp_path):
    (warning,) = warned({"options.loadng": 3}, EXAMPLES / "priced_leakage.py")
    assert warning.endswith("Did you mean options.loading?")
    assert "Did you mean lean.min_gain?" in warned({"options.min_gain": 3}, "lean-bf")[0]
    (tmp_path / "old.py").write_text(
        "import beamhaul\nclass Old(beamhaul.Algorithm):\n"
        "    def update(self, view): return view.sent.beams * self.options['share']\n"
    )
    assert warned({"options.share": 1}, "old.py") == []


@pytest.mark.parametrize(("schedule", "method"), [("LOCAL", "message"), ("FRAMES", "recipients")])
def test_a_method_that_is_never_called_is_named(schedule, method):
    members = {
        "schedule": beamhaul.Schedule[schedule],
        "update": lambda self, view: view.sent.beams,
        method: lambda *_: [],
    }
    (warning,) = warned({}, type("Mine", (beamhaul.Algorithm,), members))
    assert warning.startswith(f"Mine.{method} has no effect: ")
    assert warned({}, "lean-bf") == warned({}, "periodic-bf") == warned({}, "selfish") == []


def test_a_stored_scenario_and_a_key_that_matters_at_some_point_give_no_warning():
    assert warned({"network.model": "iid"}, out="run") == warned("run/scenario.toml") == []
    vary = {"network.model": ["iid", "paper"]}
    assert (
        warned({"network.shadowing_db": 4}, call=beamhaul.sweep, vary=vary, draws=1, workers=1)
        == []
    )


def test_the_command_warns_in_one_line_and_goes_on(shell):
    done = shell.run("run", "--runtime=sim", "--json", "--set=backhaul.burst_exit=0.5")
    assert "warning: backhaul.burst_exit has no effect: it needs burst_enter\n" in done.stderr
