"""Which variable holds the channels?"""

import re
from collections import defaultdict
from typing import NamedTuple

from beamhaul.inputs.channels.layouts import delays_beside
from beamhaul.inputs.channels.variable_names import Name, imaginary_twin
from beamhaul.inputs.formats.container import Container
from beamhaul.inspection.names import candidates_for
from beamhaul.inspection.questions import Choice, Question

_MOST_OFFERED = 8
_QUANTITIES = ("noise", "power", "weights", "serving", "station_positions", "user_positions")
_NATIVE_EXTRAS = ("initial_beams", "mean_gains")
_CHANNELS = re.compile(r"(h|g)(\d*|.{1,7})|.*(chan|csi|cfr|cir|coef|gain).*|ch\d*|a")
_BEAMS = re.compile(r"(w|v|f)(\d*|.{1,5})|.*(beam|precod).*")


class _Candidate(NamedTuple):
    choice: Choice
    has_phase: bool
    named_like_beams: bool
    named_like_channels: bool
    size: int

    @property
    def rank(self) -> tuple[bool, bool, bool, int]:
        return not self.named_like_beams, self.has_phase, self.named_like_channels, self.size


def has_native_names(file: Container) -> bool:
    """Whether it holds an `h` of three axes beside `noise`, as the native layout does."""
    if "h" not in file.names or "noise" not in file.names:
        return False
    found = file.find("h")
    return bool(found.read) and len(found.shape) == 3 and not found.outer


def variable_question(file: Container) -> Question | None:
    """None if nothing could be channels."""
    if has_native_names(file):
        return Question.settled("variable", "h", "the native name")
    candidates = sorted(_candidates(file), key=lambda each: each.rank, reverse=True)
    if not candidates:
        return None
    best, *others = candidates
    if not best.named_like_beams and not any(_rivals(other, best) for other in others):
        return Question.settled(
            "variable", best.choice.value, "nothing else in it looks like channels"
        )
    choices = [candidate.choice for candidate in candidates[:_MOST_OFFERED]]
    return Question("variable", "Which variable holds the channels?", choices)


def _rivals(other: _Candidate, best: _Candidate) -> bool:
    if other.named_like_beams:
        return not best.named_like_channels
    if other.has_phase or not best.has_phase:
        return True
    return other.named_like_channels and not best.named_like_channels


def _candidates(file: Container) -> list[_Candidate]:
    taken = {*_NATIVE_EXTRAS, *(name for key in _QUANTITIES for name in candidates_for(file, key))}
    arrays = [name for name in file.names if file.find(name).read and file.find(name).size > 1]
    twins = {
        name: twin
        for name in arrays
        if not file.find(name).is_complex and (twin := imaginary_twin(file, name))
    }
    taken.update(filter(None, (delays_beside(file, name) for name in arrays)))
    arrays = [name for name in arrays if name not in taken and name not in twins.values()]
    series = _numbered_series(file, arrays)
    in_a_series = {name for names in series for name in names}
    groups = series + [[name] for name in arrays if name not in in_a_series]
    candidates = []
    for names in groups:
        found, stem = file.find(text := ",".join(names)), Name.of(names[0]).stem
        beams = bool(_BEAMS.fullmatch(stem))
        channels = bool(_CHANNELS.fullmatch(stem)) and not beams
        hint = ", but named like beams" if beams else ", named like channels" if channels else ""
        choice = Choice("variable", text, f"{' × '.join(map(str, found.shape))} {found.kind}{hint}")
        if found.read:
            has_phase = found.is_complex or names[0] in twins
            candidates.append(_Candidate(choice, has_phase, beams, channels, found.size))
    return candidates


def _numbered_series(file: Container, names: list[str]) -> list[list[str]]:
    """Such as H1, H2, H3, if their shapes differ along one axis at most."""
    by_pattern: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for name in names:
        if "," not in name and (parts := re.fullmatch(r"(.*?)([0-9]{1,9})([^0-9}]*)", name)):
            by_pattern[parts[1], parts[3]][int(parts[2])] = name
    found = []
    for numbered in by_pattern.values():
        series = [numbered[number] for number in sorted(numbered)]
        shapes = [file.find(name).shape for name in series]
        if len(series) > 1 and len(set(map(len, shapes))) == 1:
            differing = sum(len(set(lengths)) > 1 for lengths in zip(*shapes, strict=True))
            if differing <= 1:
                found.append(series)
    return found
