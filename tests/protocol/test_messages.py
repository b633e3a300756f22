import contextlib
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from beamhaul.inputs.channels.network import Outline
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.runtimes.planning import make_plan
from bs_agent.algorithms.paper import SBf
from bs_agent.backhaul.port import Port
from protocol.errors import MessageError
from protocol.wire import backhaul, control, control_codec
from protocol.wire.backhaul import Kind, Message
from protocol.wire.control import Emission
from protocol.wire.envelopes import Envelope
from protocol.wire.payloads import decode_payload, encode_payload
from protocol.wire.prices import as_received
from protocol.wire.records import NOBODY, RECORD, Event

PRICES = np.array([0.5, 0.25]).tobytes()
EMISSION = Emission(np.ones(2), np.ones(4))
TRANSMIT = control.Transmit(1, EMISSION, np.full(4, 0.1j), control.Progress(control.Role.TURN))
SETTINGS = make_plan(load_scenario(None), SBf, Outline([2, 2, 2]), simulated=True).settings

packed_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.integers(0, 20)
    | st.floats()
    | st.binary()
    | st.text(),
    lambda inner: (
        st.lists(inner, max_size=12) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=14,
)


def prices_message(sender=1, epoch=5, sequence=0, body=PRICES):
    return backhaul.encode(Message(Kind.PRICES, sender, epoch, sequence, 0, body))


def fates(*frames, signer=None, own_messages=False):
    """What station 0 of three, each with two users, records for these frames."""
    port = Port(0, [2, 2, 2], SETTINGS, first_epoch=5, epoch=5, own_messages=own_messages)
    for frame in frames:
        port.receive(
            0.0, Envelope(NOBODY, NOBODY, frame, signer=signer), lambda *_: Event.DELIVERED
        )
    return [Event(RECORD.unpack(record)[1]) for record in port.records]


def test_a_price_message_is_these_bytes():
    data = backhaul.encode(Message(Kind.PRICES, 3, 0, 7, 300, PRICES))
    assert data == bytes.fromhex("96 10 03 00 07 cd012c c410") + PRICES
    assert backhaul.decode(data) == Message(Kind.PRICES, 3, 0, 7, 300, PRICES)


@pytest.mark.parametrize(
    ("frame", "fate"),
    [
        (prices_message(), Event.DELIVERED),
        (b"", Event.MALFORMED),
        (prices_message()[:-1], Event.MALFORMED),
        (prices_message() + b"\0", Event.MALFORMED),
        (msgpack.packb([0x20, 1, 5, 0, 0, PRICES]), Event.MALFORMED),
        (msgpack.packb([0x11, True, 5, 0, 0]), Event.MALFORMED),
        (msgpack.packb([0x11, 1, 5, -1, 0]), Event.MALFORMED),
        (msgpack.packb(bytes([0x11, 1, 5, 0, 0])), Event.MALFORMED),
        (prices_message(sender=0), Event.MALFORMED),
        (prices_message(sender=3), Event.MALFORMED),
        (prices_message(body=PRICES[:8]), Event.MALFORMED),
        (prices_message(body=bytes(1 << 17)), Event.OVERSIZED),
        (prices_message(body=np.array([1, np.nan]).tobytes()), Event.NON_FINITE),
        (prices_message(body=np.array([np.inf, 1]).tobytes()), Event.NON_FINITE),
        (prices_message(body=np.array([1, -1.0]).tobytes()), Event.NON_FINITE),
        (prices_message(epoch=4), Event.OUT_OF_DATE),
    ],
    ids=range(16),
)
def test_a_bad_message_is_counted_and_dropped(frame, fate):
    assert fates(frame) == [fate]


def test_repeats_and_messages_of_a_dead_process_are_dropped_but_late_ones_are_not():
    sent = [(5, 1), (5, 0), (5, 1), (5, 0), (6, 0), (5, 2), (6, 2**30), (6, 1)]
    delivered, repeated, old = Event.DELIVERED, Event.REPEATED, Event.OUT_OF_DATE
    expected = [delivered, delivered, repeated, repeated, delivered, old, delivered, old]
    assert fates(*(prices_message(epoch=e, sequence=s) for e, s in sent)) == expected


def test_a_message_under_another_stations_key_is_dropped():
    assert fates(prices_message(sender=1), prices_message(sender=2), signer=2) == [
        Event.FORGED,
        Event.DELIVERED,
    ]


def own_message(body):
    return backhaul.encode(Message(Kind.MESSAGE, 1, 5, 0, 0, body))


def test_an_own_message_is_these_bytes():
    body = encode_payload(np.array([[1, -2]], ">f2"))
    assert own_message(body) == bytes.fromhex("96 14 01 05 00 00 c408 93010102 003c 00c0")


@given(
    arrays.arrays(
        arrays.floating_dtypes()
        | arrays.complex_number_dtypes()
        | arrays.integer_dtypes()
        | arrays.unsigned_integer_dtypes()
        | arrays.boolean_dtypes(),
        arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=3),
    )
)
def test_an_array_keeps_its_shape_type_and_numbers(array):
    received = decode_payload(encode_payload(array.T))
    assert (received.shape, received.dtype.name) == (array.T.shape, array.dtype.name)
    np.testing.assert_array_equal(received, array.T)


@pytest.mark.parametrize(
    "header", [[], [0, 1], [3, 2], [3, -1], [3, 2**62, 2**62, 0], [99, 1], [3, 1.0], "O", {"a": 1}]
)
def test_an_own_message_that_does_not_fit_its_header_is_dropped(header):
    frame = own_message(msgpack.packb(header) + bytes(8))
    assert fates(frame, own_messages=True) == [Event.MALFORMED]


def test_own_messages_are_taken_only_in_a_run_that_has_them():
    small, large, huge = (own_message(b"\x91\0" + bytes(size)) for size in (1, 8 << 20, 9 << 20))
    assert fates(small, large) == [Event.MALFORMED, Event.OVERSIZED]
    assert fates(large, huge, own_messages=True) == [Event.DELIVERED, Event.OVERSIZED]


def survives(data):
    assert len(fates(data)) == len(fates(own_message(data), own_messages=True)) == 1
    for decode in (control_codec.decode_up, control_codec.decode_down):
        with contextlib.suppress(MessageError):
            assert isinstance(decode(data), control.Up | control.Down)


@given(st.binary(max_size=64) | packed_values.map(msgpack.packb))
@settings(max_examples=500)
def test_no_bytes_crash_a_decoder(data):
    survives(data)


@given(
    st.sampled_from([prices_message(), control_codec.encode(TRANSMIT)]),
    st.integers(0, 11),
    packed_values,
)
@settings(max_examples=500)
def test_no_field_crashes_a_decoder(valid, place, value):
    fields = msgpack.unpackb(valid)
    fields[place % len(fields)] = value
    survives(msgpack.packb(fields))


def test_no_single_damaged_byte_crashes_a_decoder():
    for valid in (prices_message(), control_codec.encode(TRANSMIT)):
        for place in range(len(valid)):
            for byte in range(256):
                survives(valid[:place] + bytes([byte]) + valid[place + 1 :])


@pytest.mark.parametrize(
    "bomb",
    [
        *(bytes([head]) + b"\xff" * 4 for head in (0xDD, 0xDF, 0xC6, 0xDB, 0xC9)),
        b"\x91" * 50_000,
        b"\xdc\xff\xff" * 30_000,
    ],
    ids=range(7),
)
def test_a_claimed_length_or_depth_takes_no_memory(bomb):
    tracemalloc.start()
    survives(bomb)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20_000_000


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_the_air_takes_no_impossible_power(bad):
    sample = control.Sample(0, EMISSION._replace(wanted=np.array([1.0, bad])))
    with pytest.raises(MessageError, match="negative or not finite"):
        control_codec.decode_up(control_codec.encode(sample))


def test_an_array_to_the_coordinator_keeps_its_shape():
    sent = TRANSMIT._replace(beams=np.full((3, 2), 0.1j))
    received = control_codec.decode_up(control_codec.encode(sent))
    np.testing.assert_array_equal(received.beams, sent.beams, strict=True)


def test_only_beams_are_held_to_the_power_limit():
    def passed(amplitudes):
        sample = control.Sample(0, EMISSION._replace(amplitudes=amplitudes))
        return control_codec.decode_up(control_codec.encode(sample)).emission.amplitudes

    np.testing.assert_array_equal(passed(loud := np.full(4, 30j)), loud)
    with pytest.raises(MessageError, match="not finite"):
        passed(loud * np.nan)
    with pytest.raises(MessageError, match="power limit"):
        control_codec.decode_up(control_codec.encode(TRANSMIT._replace(beams=loud)))


@pytest.mark.parametrize("timing", backhaul.Timing)
@pytest.mark.parametrize("kind", Kind)
def test_each_kind_and_timing_comes_back_as_itself(kind, timing):
    message = Message(kind, 1, 0, 0, 0, timing=timing)
    assert backhaul.decode(backhaul.encode(message)) == message


@given(st.floats(1e-19, 1e6))
def test_an_eight_bit_price_is_within_half_a_decibel(price):
    received, zero = as_received(np.array([price, 0.0]), "log8")
    assert abs(10 * np.log10(received / price)) <= 0.5 + 1e-9
    assert zero == 0
