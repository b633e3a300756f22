"""Short transcripts of three stations on 10 ms links. The first column is the time in ms."""

import beamhaul
from tests.support.commands import trace_events

IMPATIENT = {"on_timeout": "stale", "retries": 0, "timeout_ms": 30}


def story(turns=2, **scenario):
    stage = {
        "network": {"stations": 3, "users_per_cell": 1},
        "backhaul": {"delay_ms": 10},
        "sim": {"compute_ms": 1, "feedback_ms": 0},
        "schedule": {"timeout_ms": 30},
        "stop": {"max_turns": turns},
        "icbf": {"max_inner": 1},
    }
    beamhaul.run(stage | scenario, runtime="sim", out="story")
    events = trace_events("story")
    told = [
        (e["t_ms"], e["event"] != "turn", e.get("from", -1), line)
        for e in events
        if (line := _tell(e))
    ]
    return [f"{time_ms:.0f} {line}" for time_ms, *_, line in sorted(told)]


def transcript(text):
    return [line.strip() for line in text.strip().splitlines()]


def _tell(event):
    message = "{from}>{to} {kind} {round}"
    lines = {
        "sent": message,
        "resent": message + " (retry)",
        "dropped": message + " dropped: {reason}",
        "fault": "{kind} of {stations}",
    }
    if event["event"] == "turn" and event["turn"]:
        return "all update" if event["station"] is None else f"{event['station']} updates"
    return lines.get(event["event"], "").format(**event)


def test_a_healthy_turn_takes_two_delays():
    told = story()
    assert told == transcript("""
          0 1>0 prices 0
          0 2>0 prices 0
         11 0 updates
         11 0>1 prices 1
         11 0>2 turn 1
         21 2>1 prices 1
         32 1 updates
    """)


def test_the_holder_asks_again_for_a_lost_price():
    told = story(link=[{"from": 2, "to": 0, "loss": 1, "end_ms": 5}])
    assert told == transcript("""
          0 1>0 prices 0
          0 2>0 prices 0
          0 2>0 prices 0 dropped: lost
         30 0>2 request 0 (retry)
         40 2>0 prices 0 (retry)
         51 0 updates
         51 0>1 prices 1
         51 0>2 turn 1
         60 2>0 prices 0 (retry)
         61 2>1 prices 1
         70 2>0 prices 0 dropped: repeated
         72 1 updates
    """)


def test_the_last_holder_repeats_a_lost_token():
    # The turn that ends during the loss does not count towards the limit.
    told = story(1, link=[{"from": 0, "loss": 1, "start_ms": 5, "end_ms": 20}])
    assert told == transcript("""
          0 1>0 prices 0
          0 2>0 prices 0
         11 0 updates
         11 0>1 prices 1
         11 0>1 prices 1 dropped: lost
         11 0>2 turn 1
         11 0>2 turn 1 dropped: lost
         60 2>0 prices 0 (retry)
         70 2>0 prices 0 dropped: repeated
         71 0>1 prices 1 (retry)
        111 1>2 request 1 (retry)
        120 2>0 prices 0 (retry)
        121 2>1 prices 1
        130 2>0 prices 0 dropped: repeated
        131 0>1 prices 1 (retry)
        132 1 updates
    """)


def test_an_impatient_holder_goes_on_without_a_late_price():
    told = story(link=[{"from": 2, "to": 0, "delay_ms": 60, "end_ms": 5}], schedule=IMPATIENT)
    assert told == transcript("""
          0 1>0 prices 0
          0 2>0 prices 0
         30 0>2 request 0 (retry)
         31 0 updates
         31 0>1 prices 1
         31 0>2 turn 1
         40 2>0 prices 0 (retry)
         41 2>1 prices 1
         52 1 updates
    """)


def test_the_others_skip_a_dead_holder():
    told = story(fault=[{"kind": "crash", "station": 1, "at_turn": 1}], schedule=IMPATIENT)
    assert told == transcript("""
          0 1>0 prices 0
          0 2>0 prices 0
         11 0 updates
         11 crash of [1]
         11 0>1 prices 1
         11 0>1 prices 1 dropped: receiver_down
         11 0>2 turn 1
         21 2>1 prices 1
         21 2>1 prices 1 dropped: receiver_down
         71 0>1 prices 1 (retry)
         71 0>1 prices 1 dropped: receiver_down
        131 0>2 prices 2
        171 2>1 request 2 (retry)
        171 2>1 request 2 dropped: receiver_down
        172 2 updates
    """)


def test_a_restarted_holder_learns_the_turn_and_passes_it_on():
    told = story(fault=[{"kind": "crash", "station": 1, "at_turn": 1, "duration_ms": 15}])
    assert told == transcript("""
          0 1>0 prices 0
          0 2>0 prices 0
         11 0 updates
         11 crash of [1]
         11 0>1 prices 1
         11 0>1 prices 1 dropped: receiver_down
         11 0>2 turn 1
         21 2>1 prices 1
         21 2>1 prices 1 dropped: receiver_down
         26 restart of [1]
         26 1>0 prices 0
         26 1>0 request 0 (retry)
         26 1>2 request 0 (retry)
         36 0>1 prices 1 (retry)
         36 1>0 prices 0 dropped: repeated
         36 2>1 prices 1 (retry)
         46 1>0 turn 2
         46 1>2 prices 2
         56 0>2 prices 2
         67 2 updates
    """)


def test_icbf_recovers_a_lost_price_the_same_way():
    told = story(turns=1, algorithm="icbf", link=[{"from": 2, "to": 0, "loss": 1, "end_ms": 5}])
    assert told == transcript("""
          0 0>1 prices 0
          0 0>2 prices 0
          0 1>0 prices 0
          0 1>2 prices 0
          0 2>0 prices 0
          0 2>0 prices 0 dropped: lost
          0 2>1 prices 0
         30 0>2 request 0 (retry)
         40 2>0 prices 0 (retry)
         51 all update
    """)
