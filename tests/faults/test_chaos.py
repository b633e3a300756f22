import pytest

from bs_agent.backhaul.inbox import Inbox
from bs_agent.backhaul.port import Port
from bs_agent.schedules.round_robin import RoundRobin
from protocol.wire.records import Event
from tests import chaos
from tests.support.marks import long_cases


@pytest.mark.parametrize("first", [0, 50, *long_cases(*range(100, 1000, 50))])
def test_invariants_hold_and_runs_converge_once_faults_stop(first):
    assert not chaos.main(first, first + 50)


def _apply_any_price(patch):
    store = Inbox.store

    def forgetful(inbox, now_ms, message, payload):
        inbox.rounds[message.sender] = -1
        return store(inbox, now_ms, message, payload)

    patch.setattr(Inbox, "store", forgetful)


def _hide_duplicates(patch):
    record = Port._note
    patch.setattr(
        Port,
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


@pytest.mark.parametrize("seed", [1099, 4080, 5859])
def test_a_station_does_not_stay_a_round_behind(seed):
    assert not chaos.main(seed, seed + 1)
