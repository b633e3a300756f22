"""What are the noise, the power, the weights and the serving stations?

Only a variable that has the name of a scenario key proves anything. Any other is offered.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs.channels.axes import Lengths, network_size
from beamhaul.inputs.channels.quantities import STRONGEST, serving_from_matrix
from beamhaul.inputs.channels.variable_names import Name
from beamhaul.inputs.formats.container import Container
from beamhaul.inspection.names import AMPLITUDE, candidates_for
from beamhaul.inspection.questions import Choice, Question
from protocol.errors import InputError

_MOST_OFFERED = 12
_LARGEST_DECIBELS = 200


class QuantityQuestions:
    """`readings` are those of the channels' axes that are still possible."""

    def __init__(self, file: Container, variable: str, readings: Sequence[Lengths]) -> None:
        self._file = file
        self._variable = variable
        self._sizes = [network_size(lengths) for lengths in readings]
        self._stations = {stations for stations, _, _ in self._sizes}
        self._users = {users for _, users, _ in self._sizes}

    def questions(self) -> list[Question]:
        found = [self._noise(), self._power(), self._weights(), self._serving()]
        found += [self._positions("station_positions", self._stations)]
        found += [self._positions("user_positions", self._users)]
        return [question for question in found if question]

    def _noise(self) -> Question:
        stored = self._named_like("noise", {1, *self._users})
        choices = [c for name, values in stored.items() for c in _as_noise(name, values)]
        for name, values in self._named_like("snr", {1}).items():
            snr = float(values.item())
            if abs(snr) <= _LARGEST_DECIBELS:
                choices.append(
                    Choice("noise_db", 0 - snr, f"if {name} is in dB, with a power of 1")
                )
            if snr > 0 and not Name.of(name).unit:
                choices.append(Choice("noise", 1 / snr, f"if {name} is linear, with a power of 1"))
        examples = [
            Choice("noise_dbm", -95, "an example: 20 MHz, with a noise figure of 6 dB"),
            Choice("noise", 1, "if the channels are already divided by the noise"),
        ]
        text = "What is the noise power?" if choices else "The file gives no noise power."
        offered = [*choices[:_MOST_OFFERED], *examples]
        return Question("noise", text, offered, _by_key_name("noise", stored, choices))

    def _power(self) -> Question:
        stored = self._named_like("power", {1, *self._stations})
        choices = [c for name, values in stored.items() for c in _in_units("power", name, values)]
        if not choices and "power" not in self._file.names:
            example = Choice("power_dbm", 46, "an example: a macro station")
            text = "The file gives no power, so each station has 1, which is 30 dBm."
            return Question("power", text, [example], is_required=False)
        offered = [*choices[:_MOST_OFFERED], Choice("power", 1, "none of these")]
        text = "What is each station's power?"
        return Question("power", text, offered, _by_key_name("power", stored, choices))

    def _weights(self) -> Question | None:
        stored = self._named_like("weights", self._users)
        choices = [
            Choice("weights", name, f"one for each user: {_span(values)}")
            for name, values in stored.items()
            if (values >= 0).all()
        ]
        if not choices:
            return None
        offered = [*choices[:_MOST_OFFERED], Choice("weights", 1, "all users count alike")]
        text = "Do the users have weights?"
        return Question("weights", text, offered, _by_key_name("weights", stored, choices))

    def _serving(self) -> Question | None:
        sizes = {*self._users, *(stations * users for stations, users, _ in self._sizes)}
        choices, proven = [], []
        for name, values in self._named_like("serving", sizes).items():
            if self._is_a_serving_matrix(values):
                choices.append(Choice("serving", name, "a 1 for each user's station"))
                proven += choices[-1:] if len(Name.of(name).stem) > 1 else []
            elif (
                values.size in self._users and np.isin(values, range(max(self._stations) + 1)).all()
            ):
                choices.append(Choice("serving", name, f"each user's station: {_span(values)}"))
        proven = [choice for choice in choices if choice.value == "serving"] or proven
        if not choices:
            return None
        if len(proven) == 1:
            return Question("serving", "", choices, proven[0])
        text = "Which station serves each user?"
        strongest = Choice("serving", STRONGEST, "the station that it hears best")
        return Question("serving", text, [*choices[:_MOST_OFFERED], strongest])

    def _is_a_serving_matrix(self, values: NDArray[Any]) -> bool:
        for stations, users, _ in self._sizes:
            if stations > 1 and sorted(values.shape) == sorted((stations, users)):
                try:
                    serving_from_matrix(values, stations, "")
                except InputError:
                    continue
                return True
        return False

    def _positions(self, key: str, counts: set[int]) -> Question | None:
        """They only draw the report's map."""
        sizes = {count * coordinates for count in counts for coordinates in (2, 3)}
        choices = [
            Choice(key, name, "for the report's map")
            for name, values in self._named_like(key, sizes).items()
            if values.ndim == 2 and counts & set(values.shape)
        ]
        if not choices:
            return None
        answer = choices[0] if len(choices) == len(counts) == 1 else None
        text = f"Where are the {key.partition('_')[0]}s?"
        return Question(key, text, choices[:_MOST_OFFERED], answer, is_required=False)

    def _named_like(self, key: str, sizes: set[int]) -> dict[str, NDArray[Any]]:
        found = {}
        names = candidates_for(self._file, key)
        for name in sorted(names, key=lambda name: not Name.of(name).unit):
            if name != self._variable and self._file.find(name).size in sizes:
                try:
                    values = self._file.load(name).astype(float)
                except InputError:
                    continue
                if np.isfinite(values).all():
                    found[name] = values
        return found


def _by_key_name(key: str, stored: dict[str, Any], choices: list[Choice]) -> Choice | None:
    """A run takes the variable `noise` as it is. One named `noise_dbm` must have no rival."""
    named = [c for c in choices if c.value in stored and c.key == c.value.casefold()]
    native = [choice for choice in named if choice.value == key]
    if not native and (len(stored) > 1 or not named):
        return None
    choice = (native or named)[0]
    return replace(choice, meaning=f"{_span(stored[choice.value])}, under the key's own name")


def _as_noise(name: str, values: NDArray[Any]) -> Iterator[Choice]:
    stem, unit = Name.of(name)
    if re.fullmatch(AMPLITUDE, stem) and not unit and values.min() == values.max() > 0:
        variance = float(f"{values.max() * min(values.max(), 1e150):.12g}")
        yield Choice("noise", variance, f"if {name} = {_span(values)} is a standard deviation")
        yield Choice("noise", name, f"if {name} = {_span(values)} is a variance")
    else:
        yield from _in_units("noise", name, values)


def _in_units(key: str, name: str, values: NDArray[Any]) -> Iterator[Choice]:
    unit, value = Name.of(name).unit, f"{name} = {_span(values)}"
    is_positive = values.max() > 0 and (values.min() > 0 or (key == "power" and values.min() == 0))
    if not unit and is_positive:
        yield Choice(key, name, f"if {value} is linear")
    if unit in ("", "mw") and values.min() == values.max() >= 1:
        yield Choice(key, float(values.max()) / 1000, f"if {value} is in mW, and the rest in W")
    elif unit == "mw" and is_positive:
        yield Choice(key, name, f"if {value} and the rest are in mW")
    # Without a unit in its name, a small fraction is hardly in decibels.
    in_decibels = unit or values.min() <= 0 or values.max() > 1
    if in_decibels and abs(values).max() <= _LARGEST_DECIBELS:
        for suffix, shown in (("dbm", "dBm"), ("db", "dB")):
            if unit in ("", suffix):
                yield Choice(f"{key}_{suffix}", name, f"if {value} is the {key} in {shown}")


def _span(values: NDArray[Any]) -> str:
    low, high = values.min(), values.max()
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
