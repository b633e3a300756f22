"""Which axis is which? The likely readings of an array, and whether the file proves one."""

from collections.abc import Iterator
from itertools import combinations, permutations
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.channels.axes import COMPLEX, NATIVE, Lengths, network_size
from beamhaul.inputs.channels.coefficients import channel_axes
from beamhaul.inputs.channels.layouts import as_uplink, delays_beside, is_quadrigas
from beamhaul.inputs.channels.variable_names import imaginary_twin
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.radio import ChannelsSection, Layout
from beamhaul.inspection.evidence import Clue, Evidence, Reading
from beamhaul.inspection.gains import Gains
from beamhaul.inspection.names import stored_sizes
from beamhaul.inspection.questions import Question
from beamhaul.inspection.variables import has_native_names
from protocol.errors import InputError

_FEWEST_OFFERED = 4
_MOST_OFFERED, _MOST_OVER_TIME = 10, 3
_MOST_LONG_AXES = 6
_MOST_LONG_AXES_TO_SPLIT = 4
_MOST_RECEIVE_ANTENNAS = 8
_CLEARLY_LIKELIER = 4.0
_IS_NATIVE = Clue(2, "the native layout")
_IS_AN_UPLINK = Clue(0, "as an uplink, in which stations receive")
_DRIFTS = Clue(3, "the snapshots may be of one channel over time")
_UNSIZED_SPLIT = Clue(-3)
_NAMES = (*NATIVE, "cell", "draw", "subcarrier", "receive_antenna", COMPLEX)
_LAYOUT_WORDS = {
    "sionna": "Sionna's frequency response",
    "sionna-cir": "Sionna's impulse response",
    "sionna-taps": "Sionna's taps",
    "deepmimo": "DeepMIMO's OFDM channels",
    "deepmimo-cir": "DeepMIMO's channels in the time domain",
    "quadriga": "QuaDRiGa's coefficients",
}


class Readings:
    """Of one variable."""

    def __init__(self, file: Container, variable: str) -> None:
        self._file = file
        self._variable = variable
        self._found = file.find(variable)
        self._twin = None if self._found.is_complex else imaginary_twin(file, variable)
        self._evidence = Evidence(self._found, stored_sizes(file), Gains(_values(file, variable)))
        self.native = None
        shape = self._found.shape
        if variable == "h" and len(shape) in (3, 4) and not self._found.outer:
            lengths = dict(zip(("time", *NATIVE)[-len(shape) :], shape, strict=True))
            is_over_time = "serving_base" in file.names and self._drifts("time", lengths)
            if _is_within_limits(lengths) and (len(shape) == 3 or is_over_time):
                self.native = self._evidence.weigh("axes", ",".join(lengths), lengths, _IS_NATIVE)
        self._layouts = {reading.value: reading for reading in self._in_layouts()}
        every = filter(None, [self.native, *self._layouts.values(), *self._by_names()])
        self._ranked = sorted(every, key=lambda reading: reading.score, reverse=True)
        self.proven = self._proven_native() or self._proven_layout() or self._proven_by_sizes()
        self.offered = [self.proven] if self.proven else self._worth_offering()

    @property
    def question(self) -> Question:
        shape = " × ".join(map(str, self._found.shape))
        text = f"Which axis of {self._variable} ({shape}) is which?"
        if not self.offered:
            text += " No usual reading fits; name them with axes."
        choices = [reading.choice for reading in self.offered]
        return Question("axes", text, choices, self.proven.choice if self.proven else None)

    def _worth_offering(self) -> list[Reading]:
        distinct: dict[str, Reading] = {}
        for reading in self._ranked:
            if not reading.only_renames_draws:
                distinct.setdefault(reading.value, reading)
        over_time = [reading for reading in distinct.values() if _DRIFTS in reading.clues]
        others = [reading for reading in distinct.values() if _DRIFTS not in reading.clues]
        likeliest = [
            reading
            for place, reading in enumerate(others[:_MOST_OFFERED])
            if place < _FEWEST_OFFERED or not reading.is_contradicted
        ]
        likeliest += [each for each in over_time[:_MOST_OVER_TIME] if not each.is_contradicted]
        return sorted(likeliest, key=lambda reading: reading.score, reverse=True)

    def _proven_native(self) -> Reading | None:
        """People call other arrays `h` too, so the rest of the file must not speak against it."""
        native = self.native
        if native and "time" in native.lengths:
            return native
        if native is None or not has_native_names(self._file):
            return None
        if "serving_base" in self._file.names:
            return native
        rival = next(each for each in self._ranked if _DRIFTS not in each.clues)
        lead = rival.score - (native.score - _IS_NATIVE.weight)
        return None if native.is_contradicted or lead >= _CLEARLY_LIKELIER else native

    def _proven_layout(self) -> Reading | None:
        """Sionna's, by its delays, or by its axes of length 1 and its level subcarriers."""
        if delays_beside(self._file, self._variable):
            response = self._layouts.get("sionna-cir")
            return None if response is None or as_uplink(response.lengths) else response
        response = self._layouts.get("sionna")
        if response is None or response.is_contradicted or as_uplink(response.lengths):
            return None
        lengths = response.lengths
        is_unmistakable = lengths["receive_antenna"] == lengths["time"] == 1 and lengths["user"] > 1
        is_level = self._evidence.gains.are_level_along("subcarrier", lengths)
        return response if is_unmistakable and is_level else None

    def _proven_by_sizes(self) -> Reading | None:
        """Never a layout: sizes do not say which program wrote the array, nor its convention."""
        possible = [r for r in self._ranked if r.key == "axes" and not r.is_contradicted]
        most = max((len(reading.sized_axes) for reading in possible), default=0)
        best = [reading for reading in possible if len(reading.sized_axes) == most]
        if len({reading.use_of_sizes for reading in best}) > 1:
            return None
        if any("time" in reading.lengths for reading in best):  # No size tells it from draws.
            return None
        return next((reading for reading in best if reading.is_fully_sized), None)

    def _in_layouts(self) -> Iterator[Reading]:
        has_delays = delays_beside(self._file, self._variable)
        for layout in get_args(Layout):
            settings = ChannelsSection(variable=self._variable, imaginary=self._twin, layout=layout)
            try:
                lengths = channel_axes(self._file, settings)[1]
            except InputError:
                continue
            has_phase = self._found.is_complex or self._twin or COMPLEX in lengths
            readings = [("layout", layout, lengths)]
            if not layout.startswith("deepmimo") and (uplink := as_uplink(lengths)):
                readings.append(("axes", ",".join(uplink), uplink))
            for key, value, named in readings:
                clue = self._likeness(layout, named, has_delays)
                if has_phase and clue and _is_within_limits(named):
                    clues = [clue, _IS_AN_UPLINK] if key == "axes" else [clue]
                    yield self._evidence.weigh(key, value, named, *clues)

    def _likeness(self, layout: str, lengths: Lengths, delays: str | None) -> Clue | None:
        receivers = lengths.get("receive_antenna", 1)
        if delays:
            text = f"Sionna's impulse response, with {delays} beside it"
            return Clue(10, text) if layout == "sionna-cir" else None
        if receivers > _MOST_RECEIVE_ANTENNAS or (receivers > 1 and lengths.get("user") == 1):
            return None
        is_usual = not layout.endswith(("-cir", "-taps"))
        text = f"the shape of {_LAYOUT_WORDS[layout]}"
        if layout == "quadriga":
            if is_quadrigas(self._file, self._variable):
                return Clue(12, f"{text}, and its names")
            return Clue(4, text) if self._found.outer and lengths["path"] > 1 else None
        if layout.startswith("sionna"):
            is_usual = layout == ("sionna-cir" if self._found.shape[-1] == 1 else "sionna")
            return Clue(9 if is_usual else 6, text)
        if self._variable.endswith("user.channel"):
            return Clue(8 if is_usual else 6, f"{text}, and its names")
        if len(self._found.outer) > 1 or (receivers > 1 and len(self._found.shape) < 4):
            return None
        return Clue((3 if receivers == 1 else 0) + (1 if is_usual else -1), text)

    def _by_names(self) -> Iterator[Reading]:
        shape = tuple(length for length in self._found.shape if length > 1)
        for lengths in self._namings(shape):
            yield self._evidence.weigh("axes", ",".join(lengths), lengths)
            if self._drifts("draw", lengths):
                timed = {"time" if name == "draw" else name: n for name, n in lengths.items()}
                clues = [_DRIFTS, _IS_NATIVE] if tuple(timed) == ("time", *NATIVE) else [_DRIFTS]
                yield self._evidence.weigh("axes", ",".join(timed), timed, *clues)
        if len(shape) > _MOST_LONG_AXES_TO_SPLIT or self._found.filled:
            return
        in_cells = sum(length > 1 for length in self._found.shape[: len(self._found.outer)])
        for place in range(in_cells, len(shape)):
            for antennas, pair in self._splits(shape, place):
                halves = {"station": shape[place] // antennas, "antenna": antennas}
                split = (*shape[:place], *(halves[name] for name in pair), *shape[place + 1 :])
                joined = "*".join(pair).replace("antenna", f"antenna:{antennas}")
                for lengths in self._namings(split):
                    names = list(lengths)
                    if tuple(names[place : place + 2]) == pair:
                        names[place : place + 2] = [joined]
                        reading = self._evidence.weigh("axes", ",".join(names), lengths)
                        if not set(pair) <= reading.sized_axes:
                            reading.clues.append(_UNSIZED_SPLIT)
                        yield reading

    def _drifts(self, axis: str, lengths: Lengths) -> bool:
        return axis in lengths and self._evidence.gains.drift_along(axis, lengths)

    def _splits(self, shape: tuple[int, ...], place: int) -> Iterator[tuple[int, tuple[str, str]]]:
        """How many antennas a station may have on this axis, by stored sizes or by path loss."""
        length, gains = shape[place], self._evidence.gains
        before = {str(axis): shape[axis] for axis in range(place)}
        divisors = [n for n in range(2, min(length // 2, limits.ANTENNAS) + 1) if length % n == 0]
        stored = {size.value for size in self._evidence.sizes}
        varies = gains.vary_along("both", before | {"both": length})
        for pair in (("station", "antenna"), ("antenna", "station")):
            even = []
            for antennas in divisors:
                halves = {"station": length // antennas, "antenna": antennas}
                split = before | {name: halves[name] for name in pair}
                if varies and not gains.vary_along("antenna", split):
                    even.append(antennas)
            sized = [n for n in divisors if {n, length // n} <= stored]
            for antennas in sorted({*sized, *even[-1:]}):
                yield antennas, pair

    def _namings(self, shape: tuple[int, ...]) -> Iterator[Lengths]:
        may_hold_parts = not self._found.is_complex and not self._twin and 2 in shape
        if len(shape) > _MOST_LONG_AXES:
            return
        for names in combinations(_NAMES, len(shape)):
            if _are_usual(set(names)) and (may_hold_parts or COMPLEX not in names):
                for order in permutations(names):
                    lengths = dict(zip(order, shape, strict=True))
                    if _are_possible(lengths) and _is_within_limits(lengths):
                        yield lengths


def _values(file: Container, variable: str) -> NDArray[Any]:
    found = file.find(variable)
    if file.is_read_in_parts(variable) and found.size * found.item_bytes > limits.ARRAY_BYTES:
        return np.broadcast_to(0j, found.shape)
    return file.load(variable)


def _are_usual(names: set[str]) -> bool:
    if "user" not in names:
        return names - {COMPLEX} == {"antenna"}
    if "cell" in names and "station" not in names:
        return False
    return bool({"station", "antenna"} & names) or names == {"user"}


def _are_possible(lengths: Lengths) -> bool:
    return (
        lengths.get(COMPLEX, 2) == 2
        and lengths.get("receive_antenna", 1) <= _MOST_RECEIVE_ANTENNAS
        and lengths.get("cell") in (None, lengths.get("station"))
    )


def _is_within_limits(lengths: Lengths) -> bool:
    try:
        limits.check_size(*network_size(lengths))
    except InputError:
        return False
    return True
