import math
import random
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from protocol.links.conditions import Conditions
from protocol.links.link import Link
from protocol.links.plan import LinkPlan, LinkRule
from protocol.links.timeline import LinkTimeline
from protocol.links.traces import CapacityTrace
from protocol.wire.records import Event

COUNT = 20_000


def link_with(rules=(), seed=0, capacity_ms=(), **conditions):
    traces = (CapacityTrace(np.array(capacity_ms, float).tobytes()),) if capacity_ms else ()
    if capacity_ms:
        conditions = {"capacity_trace": 0, "trace_offset_ms": 0, **conditions}
    plan = LinkPlan(Conditions(**conditions), rules, seed=seed, capacity_traces=traces)
    return Link(LinkTimeline(plan, 0, 1))


def carried(spacing_ms=1e6, rules=(), seed=0, **conditions):
    """For each message, its delays, or why it was dropped."""
    link = link_with(rules, seed, **conditions)
    outcomes = [(i * spacing_ms, link.carry(i * spacing_ms, 100)) for i in range(COUNT)]
    return [
        o if isinstance(o, Event) else [o.arrival_ms - sent] * (1 + o.is_duplicated)
        for sent, o in outcomes
    ]


def lost(outcomes):
    return np.array([outcome is Event.LOST for outcome in outcomes])


@pytest.mark.parametrize(
    ("jitter", "distribution"),
    [
        ("uniform", stats.uniform(45, 10)),
        ("normal", stats.norm(50, 5)),
        ("heavy-tailed", stats.lomax(2.5, loc=50, scale=7.5)),
    ],
)
def test_delays_follow_their_distribution(jitter, distribution):
    delays = np.ravel(carried(delay_ms=50, jitter_ms=5, jitter=jitter))
    assert stats.kstest(delays, distribution.cdf).pvalue > 0.01


def test_loss_and_duplication_have_their_rates():
    outcomes = carried(loss=0.2, duplicate=0.1)
    assert lost(outcomes).mean() == pytest.approx(0.2, abs=0.01)
    assert np.mean([len(o) for o in outcomes if o is not Event.LOST]) == pytest.approx(
        1.1, abs=0.01
    )


def test_bursts_follow_the_gilbert_elliott_chain():
    losses = lost(carried(burst_enter=0.05, burst_exit=0.2))
    assert losses.mean() == pytest.approx(0.05 / 0.25, abs=0.02)
    assert losses[1:][losses[:-1]].mean() == pytest.approx(0.8, abs=0.02)


def test_jitter_keeps_the_order_and_reordering_breaks_it():
    def overtaken(**conditions):
        arrivals = np.ravel(carried(1.0, delay_ms=20, **conditions)) + np.arange(COUNT)
        return np.mean(np.diff(arrivals) < -1e-9)

    assert overtaken(jitter_ms=10) == 0
    assert overtaken(reorder=0.1) == pytest.approx(0.1 * 0.9, abs=0.01)


def test_a_bandwidth_limit_queues_and_then_drops():
    outcomes = carried(0.5, bandwidth_mbps=0.8, queue_bytes=1000)  # 100 bytes take 1 ms.
    assert np.ravel(outcomes[:3]) == pytest.approx([1.0, 1.5, 2.0])
    assert outcomes.count(Event.QUEUE_FULL) == pytest.approx(COUNT / 2, abs=15)
    assert max(o[0] for o in outcomes if o is not Event.QUEUE_FULL) <= 10


def test_a_rule_holds_within_its_window_only():
    outcomes = carried(1.0, [LinkRule(from_ms=5, until_ms=8, changes={"loss": 1.0})])
    assert np.flatnonzero(lost(outcomes)).tolist() == [5, 6, 7]


def test_one_impairment_does_not_shift_anothers_draws():
    alone = lost(carried(loss=0.3))
    assert (lost(carried(loss=0.3, jitter_ms=1, duplicate=0.5, reorder=0.5)) == alone).all()
    assert (lost(carried(loss=0.3, seed=1)) != alone).any()


def test_other_traffic_takes_its_share_of_the_bandwidth_and_of_the_queue():
    link = link_with(bandwidth_mbps=0.8, queue_bytes=1000, load=0.75)
    first, second, third = (link.carry(0.0, 100) for _ in range(3))
    assert (first.arrival_ms, second.arrival_ms, third) == (4.0, 8.0, Event.QUEUE_FULL)


def test_acknowledgements_take_their_place_in_the_queue_only_once_they_are_due():
    link = link_with(bandwidth_mbps=0.8)
    link.expect_acks(0.0, 10.0, 300)
    assert [link.carry(sent_ms, 100).arrival_ms for sent_ms in (5.0, 11.0)] == [6.0, 14.0]


def test_an_acknowledgement_never_keeps_the_only_message_out_of_a_small_queue():
    link = link_with(bandwidth_mbps=0.8, queue_bytes=60)
    link.carry_acks(0.0, 50)
    assert (link.carry(0.0, 100).arrival_ms, link.carry(0.0, 100)) == (1.5, Event.QUEUE_FULL)


def byte_by_byte(opportunities_ms, offset_ms, messages):
    """Mahimahi's own loop: each opportunity drains 1,500 bytes of what has arrived by then."""
    left, finished_ms = [size for _, size in messages], []
    for loop in count():
        for time_ms in opportunities_ms:
            now_ms, room = time_ms + loop * opportunities_ms[-1] - offset_ms, 1500
            while room and messages[head := len(finished_ms)][0] <= now_ms:
                taken = min(room, left[head])
                room, left[head] = room - taken, left[head] - taken
                if not left[head]:
                    finished_ms.append(now_ms)
                    if len(finished_ms) == len(messages):
                        return finished_ms
    return None


@given(
    st.lists(st.integers(0, 30), min_size=1, max_size=8).filter(any).map(sorted),
    st.integers(0, 70),
    st.lists(st.tuples(st.integers(0, 400), st.integers(1, 4000)), min_size=1, max_size=12),
)
def test_a_capacity_trace_drains_the_queue_as_mahimahi_does(opportunities_ms, offset_ms, sent):
    messages = sorted((quarters / 4, size) for quarters, size in sent)
    link = link_with(capacity_ms=opportunities_ms, trace_offset_ms=offset_ms)
    arrivals_ms = [link.carry(*message).arrival_ms for message in messages]
    assert arrivals_ms == byte_by_byte(opportunities_ms, offset_ms, messages)


@pytest.mark.parametrize("seed", range(5))
def test_of_the_rules_that_hold_the_last_one_wins(seed):
    dice, rules = random.Random(seed), []
    for _ in range(40):
        start_ms, keys = dice.randint(0, 50), dice.sample(["delay_ms", "loss", "jitter_ms"], 2)
        end_ms = dice.choice([math.inf, start_ms + dice.randint(1, 30)])
        changes = {key: dice.random() for key in keys}
        rules.append(LinkRule(dice.choice([None, 0, 1]), None, start_ms, end_ms, changes))
    timeline = LinkTimeline(LinkPlan(rules=tuple(rules)), 0, 1)
    for now_ms in dice.sample(range(90), 90):
        expected = {}
        for rule in rules:
            if rule.source != 1 and rule.from_ms <= now_ms < rule.until_ms:
                expected |= rule.changes
        assert timeline.at(now_ms) == Conditions(**expected)
