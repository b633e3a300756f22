from pathlib import Path

import pytest

from beamhaul.inputs.scenario.files import load_scenario
from bs_agent.backhaul.carriage import Carriage
from bs_agent.backhaul.inbox import Inbox
from bs_agent.schedules.round_robin import RoundRobin
from protocol.wire.records import Event
from tests import chaos
from tests.support.marks import long_cases


@pytest.mark.parametrize("first", [0, *long_cases(*range(50, 1000, 50))])
def test_invariants_hold_and_runs_converge_once_faults_stop(first):
    assert not chaos.main(first, first + 50)


def _apply_any_price(patch):
    store = Inbox.store

    def forgetful(inbox, now_ms, message, *rest):
        inbox.rounds[message.sender] = -1
        return store(inbox, now_ms, message, *rest)

    patch.setattr(Inbox, "store", forgetful)


def _hide_duplicates(patch):
    record = Carriage._note
    patch.setattr(
        Carriage,
        "_note",
        lambda p, t, event, *rest: event == Event.DUPLICATED or record(p, t, event, *rest),
    )


def _never_repeat_the_token(patch):
    patch.setattr(RoundRobin, "_watch_ms", lambda _: 1e9)


@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (_apply_any_price, "applied twice"),
        (_hide_duplicates, "does not balance"),
        (_never_repeat_the_token, "no station could update"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, plant, complaint):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=rf"(?s){complaint}.*python -m tests\.chaos \d+"):
        list(map(chaos.check_seed, range(100)))


@pytest.mark.parametrize("name", ["1.toml", "2.toml", "3.toml"])
def test_a_station_does_not_stay_a_round_behind(name):
    chaos.check(load_scenario(Path(__file__).with_name("a_round_behind") / name))
