"""An algorithm's own messages and options, through the public names alone."""

from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul import Schedule
from tests.support import textbook
from tests.support.commands import EXAMPLES, sets, trace_events

EXAMPLE = EXAMPLES / "shared_channels.py"
WAITING = [Schedule.ROUND_ROBIN, Schedule.ALL_TO_ALL, Schedule.ALL_TO_ALL_INNER]
every_schedule = pytest.mark.parametrize("schedule", [*WAITING, Schedule.FRAMES])
ROUGH = {"backhaul": {"delay_ms": 3, "jitter_ms": 2, "loss": 0.3, "duplicate": 0.2, "reorder": 0.2}}


def talker(schedule, say, seen=None):
    """Matched filters, with `say(view, peer)` as the messages. Updates' views go to `seen`."""

    class Talker(beamhaul.Algorithm):
        def message(self, view, peer):
            return say(view, peer)

        def update(self, view):
            if seen is not None:
                seen.append(view)
            return view.cell.directions / np.sqrt(len(view.cell.own))

    Talker.schedule = schedule
    return Talker


def simulate(algorithm, scenario=None, **arguments):
    return beamhaul.run(scenario, algorithm=algorithm, runtime="sim", **arguments)


@every_schedule
@pytest.mark.parametrize(
    ("say", "size"),
    [
        (lambda me, peer: np.full((2, 50), 10 * me + peer, np.float16), 200),
        (lambda me, peer: np.array(me + 1j * peer), 16),
        (lambda me, peer: np.zeros((0, 3), np.complex64), 0),
        (lambda me, peer: b"%d to %d" % (me, peer), 6),
    ],
)
def test_each_peer_gets_what_was_written_for_it_and_the_bytes_count(schedule, say, size):
    seen = []
    algorithm = talker(schedule, lambda view, peer: say(view.station, peer), seen)
    result = simulate(algorithm, {"backhaul.delay_ms": 2})
    assert result.status == "converged"
    for station in range(4):
        view = [view for view in seen if view.station == station][-1]
        assert list(view.inbox) == list(view.peers) == [p for p in range(4) if p != station]
        for peer, got in view.inbox.items():
            assert repr(got.payload) == repr(say(peer, station))
    traffic = result.backhaul.by_kind["message"]
    assert size + 10 <= traffic.payload_bytes / traffic.messages <= size + 12
    assert (result.backhaul.prices, result.backhaul.retransmitted) == (0, 0)


@every_schedule
def test_none_is_silence_on_frames_and_an_empty_message_elsewhere(schedule):
    seen = []
    result = simulate(talker(schedule, lambda view, peer: None, seen))
    payloads = [got.payload for got in seen[-1].inbox.values()]
    assert result.status == "converged"
    assert payloads == ([] if schedule is Schedule.FRAMES else [None] * 3)
    assert bool(result.backhaul.messages) == bool(payloads)


def test_a_message_grows_older_in_the_inbox():
    seen = []
    once = talker(Schedule.FRAMES, lambda view, peer: b"x" if view.now_ms < 4 else None, seen)
    simulate(once, {"backhaul.delay_ms": 10}, out="run")
    (arrival,) = (
        e
        for e in trace_events("run", "delivered")
        if (e["from"], e["to"], e["kind"]) == (1, 0, "message")
    )
    views = [view for view in seen if view.station == 0 and 1 in view.inbox]
    assert len(views) > 3
    assert [v.inbox[1].age_ms for v in views] == [v.now_ms - arrival["t_ms"] for v in views]


@pytest.mark.parametrize("schedule", WAITING)
def test_loss_changes_nothing_that_a_waiting_algorithm_sees(schedule):
    def inboxes(scenario):
        def relay(view, peer):
            return np.array([view.station + sum(got.payload[0] for got in view.inbox.values())])

        seen = []
        result = simulate(
            talker(schedule, relay, seen),
            scenario,
            settings={"stop": {"epsilon": 0, "max_turns": 12}, "icbf.max_inner": 2},
        )
        heard = [(v.station, [got.payload[0] for got in v.inbox.values()]) for v in seen]
        return sorted(heard), result.backhaul.retransmitted

    (calm, _), (rough, retries) = inboxes({}), inboxes(ROUGH)
    assert rough == calm
    assert retries > 10


@pytest.mark.parametrize(
    "trouble",
    [
        {"link": [{"loss": 1, "end_ms": 100}]},
        {"fault": [{"kind": "crash", "station": 0, "at_ms": 6, "duration_ms": 50}]},
    ],
)
def test_on_frames_a_message_sent_once_gets_through_a_loss_or_a_restart(trouble):
    seen = []
    once = talker(Schedule.FRAMES, lambda view, peer: b"x" if view.now_ms < 5 else None, seen)
    assert simulate(once, {"backhaul.delay_ms": 1, **trouble}).status == "converged"
    assert all(len(view.inbox) == 3 for view in seen[-4:])


@every_schedule
@pytest.mark.parametrize("link", [{"loss": 1}, {"from": 2, "to": 1, "loss": 1}])
def test_a_run_whose_messages_cannot_get_through_is_not_called_converged(schedule, link):
    chatty = talker(schedule, lambda view, peer: b"x")
    assert simulate(chatty, {"link": [link], "stop.max_turns": 100}).status == "limit"


@every_schedule
@pytest.mark.parametrize("senders", [range(4), [1]])
def test_a_large_message_on_a_slow_link_causes_no_retry(schedule, senders):
    def say(view, peer):
        is_due = view.now_ms < 4 or schedule is not Schedule.FRAMES
        return bytes(100_000) if view.station in senders and is_due else None

    result = simulate(talker(schedule, say), {"backhaul.bandwidth_mbps": 10}, out="run")
    assert result.status == "converged"
    assert result.elapsed_s > 0.08
    # Bystanders of a round robin cannot see what holds up a turn, and repeat their empty message.
    assert [e for e in trace_events("run", "resent") if e["wire_bytes"] > 100] == []
    if len(senders) == 4:
        assert result.backhaul.retransmitted == 0


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (np.zeros((1 << 20) + 1), "the limit is 8,388,608"),
        (np.array([{"a": 1}]), "an array of object"),
        ("text", "an array of <U4"),
        ([[1], [2, 3]], "cannot be sent"),
        (beamhaul.Prices(-np.ones(5)), "finite price"),
    ],
    ids=range(5),
)
def test_a_message_that_cannot_travel_fails_the_run_with_the_reason(message, reason):
    result = simulate(talker(Schedule.ALL_TO_ALL, lambda view, peer: message))
    assert result.status == "failed"
    assert reason in result.reason


def test_a_message_at_the_limit_crosses_real_sockets():
    Path("large.py").write_text("""
import numpy as np, beamhaul
class Large(beamhaul.Algorithm):
    schedule = beamhaul.Schedule.ALL_TO_ALL
    def message(self, view, peer):
        return np.arange(1 << 20, dtype=float) + view.station
    def update(self, view):
        (peer,) = view.peers
        assert (view.inbox[peer].payload == np.arange(1 << 20) + peer).all()
        return view.sent.beams
""")
    result = beamhaul.run(
        {"network.stations": 2, "schedule.host_margin_ms": 20_000}, algorithm="large.py"
    )
    assert result.status == "converged", result.reason
    assert result.backhaul.wire_bytes // (8 << 20) == result.backhaul.messages >= 2


def test_shared_channels_reach_the_rate_of_prices_for_more_bytes_a_round():
    network = textbook.random_network(0)
    shared, icbf = beamhaul.compare(algorithms=[EXAMPLE, "icbf"], channels=network, runtime="sim")
    assert textbook.objective(network, shared.beams) > 0.97 * icbf.objective
    assert shared.backhaul.wire_bytes / shared.turns > 5 * icbf.backhaul.wire_bytes / icbf.turns


def test_the_example_survives_faults_in_real_processes_and_replays(shell):
    crash = {
        "fault.0.kind": "crash",
        "fault.0.station": 1,
        "fault.0.at_turn": 1,
        "fault.0.duration_ms": 50,
    }
    settings = {"options.iterations": 10, "backhaul.loss": 0.2, **crash}
    calm = simulate(EXAMPLE, {"options.iterations": 10})
    real = beamhaul.run(settings, algorithm=EXAMPLE)
    np.testing.assert_allclose(real.beams, calm.beams, atol=1e-9)
    assert [fault.kind for fault in real.faults] == ["crash", "restart"]
    shell.run("run", f"--algorithm={EXAMPLE}", "--runtime=sim", "--out=run", *sets(settings))
    assert "identical" in shell.run("replay", "run", f"--algorithm={EXAMPLE}").stdout


class Scaled(beamhaul.Algorithm):
    batched = True
    power = beamhaul.Option(0.5, "the share of the power to use", at_least=0, at_most=1)
    effort = beamhaul.Option(3)

    def update(self, view):
        assert (type(self.power), type(self.effort)) == (float, int)
        assert list(view.inbox) == list(view.peers)
        beams = view.cell.directions * np.sqrt(self.power / len(view.cell.own))
        return beamhaul.Step(beams, rejected=view.station == 1, effort=self.effort)


@pytest.mark.parametrize(("options", "power"), [({}, 0.5), ({"power": 1, "effort": 2.0}, 1)])
def test_a_declared_option_has_its_default_and_its_type(options, power):
    result = simulate(Scaled, {"options": options})
    assert np.linalg.norm(result.beams) ** 2 == pytest.approx(4 * power)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"power": 2}, r"options.power = 2.0: it should be at most 1 \(the share"),
        ({"power": "half"}, "a number"),
        ({"power": True}, "a number"),
        ({"effort": 1.5}, "a whole number"),
    ],
)
def test_an_option_that_does_not_fit_is_refused_before_the_run(options, complaint):
    with pytest.raises(beamhaul.InputError, match=complaint):
        simulate(Scaled, {"options": options})


def test_a_users_algorithm_runs_in_batch_as_in_sim_unless_it_writes_messages():
    batch, sim = (
        beamhaul.sweep(algorithms=[Scaled], draws=3, workers=1, runtime=r) for r in (None, "sim")
    )
    assert batch.runtime == "batch"
    for column in ("sum_rate", "turns", "information_units", "rejected_steps"):
        assert [row[column] for row in batch] == pytest.approx([row[column] for row in sim])

    chatty = talker(Schedule.ALL_TO_ALL, lambda view, peer: b"x")
    chatty.batched = True
    with pytest.raises(beamhaul.InputError, match="passes no messages, and Talker writes its own"):
        beamhaul.sweep(algorithms=[chatty], draws=1, runtime="batch")


def test_a_step_cannot_put_false_powers_on_the_air():
    class Boastful(beamhaul.Algorithm):
        def update(self, view):
            return beamhaul.Step(view.sent._replace(wanted=1e6 * view.sent.wanted))

    result = simulate(Boastful)
    assert result.sum_rate == pytest.approx(result.objective_history[0])


def test_an_algorithm_without_messages_or_caps_gets_those_of_its_schedule():
    class Plain(beamhaul.Algorithm):
        def update(self, view):
            return 0.9 * view.sent.beams

    Plain.schedule = Schedule.FRAMES
    sent = [simulate(Plain, {"lean.min_gain": gain}).backhaul.prices for gain in (1e-6, 1e6)]
    assert sent[0] > sent[1] == 0
    Plain.schedule = Schedule.ALL_TO_ALL_INNER
    capped = simulate(Plain, {"icbf": {"max_inner": 2, "max_outer": 3}})
    assert (capped.status, capped.turns, capped.air.feedback_rounds) == ("limit", 3, 6)


def frames_with_prices(motion, **members):
    """In which station 0 sends to station 1, by the default policy, for fixed beams."""
    members |= {"schedule": Schedule.FRAMES, "update": lambda self, view: view.sent.beams}
    scenario = {"motion": motion | {"duration_ms": 200}, "lean.min_gain": 1e-9}
    simulate(type("Plain", (beamhaul.Algorithm,), members), scenario, out="run", overwrite=True)
    sent = [each for each in trace_events("run", "sent") if each["kind"] == "prices"]
    return [each["round"] for each in sent if (each["from"], each["to"]) == (0, 1)]


@pytest.mark.parametrize(("members", "frames"), [({}, 4), ({"frames_per_review": 7}, 7)])
def test_the_default_policy_keeps_an_algorithms_frames_per_review(members, frames):
    assert set(np.diff(frames_with_prices({"speed_kmh": 30}, **members))) == {frames}


def test_the_default_policy_repeats_prices_at_an_algorithms_period():
    assert frames_with_prices({"speed_kmh": 0}) == [0]
    rounds = frames_with_prices({"speed_kmh": 0}, repeat_ms=lambda self: 40, frames_per_review=1)
    assert rounds == [0, 10, 20, 30, 40]


@every_schedule
def test_a_run_goes_on_while_an_algorithm_says_that_it_is_unfinished(schedule):
    class Late(beamhaul.Algorithm):
        batched = True
        calls = 0

        def update(self, view):
            self.calls += 1
            if self.calls <= 30:
                return beamhaul.Step(view.sent.beams, unfinished=True)
            return view.cell.directions / np.sqrt(len(view.cell.own))

    Late.schedule = schedule
    result = simulate(Late)
    assert (result.status, result.sum_rate) == ("converged", pytest.approx(simulate("mf").sum_rate))
    (row,) = beamhaul.sweep(algorithms=[Late], draws=1, workers=1)
    assert (row["turns"], row["sum_rate"]) == pytest.approx((result.turns, result.sum_rate))


def test_arithmetic_in_place_and_single_precision_do_no_harm():
    class InPlace(beamhaul.Algorithm):
        def update(self, view):
            beams = view.cell.directions
            beams /= np.sqrt(len(beams))
            view.cell.weights[:] = view.sent.wanted[:] = view.outside[:] = 0
            return beams.astype(np.complex64)

    result = simulate(InPlace)
    assert result.objective == pytest.approx(simulate("mf").objective, rel=1e-5)
    assert np.linalg.norm(result.beams) ** 2 <= 4 + 1e-8


def test_an_algorithm_that_mixes_the_draws_of_a_batch_is_refused():
    class Mixing(beamhaul.Algorithm):
        batched = True

        def update(self, view):
            return view.cell.directions / np.linalg.norm(view.cell.directions)

    with pytest.raises(beamhaul.InputError, match="depend on the other draws"):
        beamhaul.sweep(algorithms=[Mixing], draws=5)


class Wary(beamhaul.Algorithm):
    batched = True

    def update(self, view):
        doubt = view.uncertainty
        doubt *= 2
        return view.cell.directions / np.sqrt((1 + doubt) * len(view.cell.own))[..., None]


def test_uncertainty_is_the_same_in_batch_as_in_sim_and_at_every_update():
    batch, sim = (
        beamhaul.sweep({"csi.error_db": -10}, algorithms=[Wary], draws=3, workers=1, runtime=r)
        for r in ("batch", "sim")
    )
    assert batch.succeeded
    for column in ("sum_rate", "turns"):
        assert [row[column] for row in batch] == pytest.approx([row[column] for row in sim])


@pytest.mark.parametrize("encoding", ["float64", "log8"])
def test_scaling_a_payload_in_place_harms_nobody_in_batch_or_in_sim(encoding):
    class Scaler(beamhaul.Algorithm):
        schedule, batched = Schedule.ALL_TO_ALL, True

        def update(self, view):
            asked = np.zeros(view.outside.shape[:-1])
            for payload, _ in view.inbox.values():
                payload *= 30
                asked += payload.sum(axis=-1)
            return view.cell.directions / np.sqrt(5 + asked)[..., None, None]

    batch, sim = (
        beamhaul.sweep({"backhaul.encoding": encoding}, algorithms=[Scaler], draws=2, runtime=each)
        for each in ("batch", "sim")
    )
    assert [row["status"] for row in sim] == ["converged"] * 2
    assert [row["sum_rate"] for row in batch] == pytest.approx([row["sum_rate"] for row in sim])


def test_inner_iterations_end_even_if_the_beams_never_settle():
    class Restless(beamhaul.Algorithm):
        schedule = Schedule.ALL_TO_ALL_INNER

        def update(self, view):
            return view.cell.directions * (0.1 if abs(view.sent.beams).sum() > 2 else 0.4)

    result = simulate(Restless, {"icbf.max_outer": 1, "stop.epsilon": 0})
    assert (result.status, result.air.feedback_rounds) == ("limit", 20)


def test_retries_that_no_loss_explains_are_warned_of_in_real_processes():
    hasty = {"schedule.timeout_ms": 1, "backhaul.delay_ms": 10, "stop.max_turns": 2}
    with pytest.warns(beamhaul.BeamhaulWarning, match="again though none was lost"):
        assert beamhaul.run(hasty, algorithm="icbf")["needless_retries"]
    assert not simulate("icbf", hasty)["needless_retries"]
