"""What the names beside the channels suggest: noise, positions, and sizes such as `K`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from beamhaul.inputs.channels.variable_names import PATTERNS, Name, named_like
from beamhaul.inputs.formats.container import Container
from protocol.errors import InputError

AMPLITUDE = r"(sigma|sig|std)(n|z|w|noise)?|noise(std|stddev|sigma|amp|amplitude)"
_VARIANCE = (
    r"(sigma|sig)(n|z|w)?(2|sq|sqr|square|squared)(n|z|w|dl)?|n0|no|pn|npow(er)?|nvar|varn"
    r"|(?!.*(fig|factor|temp|gain|over|dens|psd)).*noise.*"
)
_PATTERNS = PATTERNS | {
    "noise": f"{AMPLITUDE}|{_VARIANCE}",
    "snr": r"snr",
    "station_positions": r".*(bs|tx|ap|station|site)s?(pos|loc).*",
    "user_positions": r".*(ue|rx|user)s?(pos|loc).*",
}
_COUNT = r"(n|no|nb|nbr|num|number)(of)?"
_WORDS = (
    (rf"n[r]|mr|nrx|({_COUNT})?(rx|ue|user|receive)ant(enna)?s?", {"receive_antenna"}),
    (rf"nt|mt|ntx|({_COUNT})?(tx|bs|ap|transmit)?ant(enna)?s?(num|perbs|perap)?", {"antenna"}),
    # In papers on millimetre waves, these two count a station's and a user's antennas.
    (r"nbs|numtx", {"station", "antenna"}),
    (r"nue|numrx", {"user", "receive_antenna"}),
    (rf"{_COUNT}(u|ue|user|ms)s?(percell)?|(ue|user)s?(num|percell)|users", {"user"}),
    (rf"{_COUNT}(bs|ap|cell|station|site)s?|(bs|ap|cell)num|cells|stations", {"station"}),
    (
        rf"({_COUNT})?(reali[sz]ation|draw|trial|sample|run|mc|montecarlo)s?|batchsize"
        rf"|{_COUNT}(real|sim|channel|setup)s?",
        {"draw"},
    ),
    (rf"{_COUNT}(sc|sub|subcarrier|carrier|freq)s?|subcarriers", {"subcarrier"}),
)
# Authors do not agree on letters: in the paper on S-BF, N counts users and K antennas.
_LETTERS = {
    "k": {"user", "antenna", "station"},
    "l": {"station"},
    "b": {"station"},
    "m": {"antenna", "station", "user"},
    "n": {"antenna", "station", "user", "draw"},
    "u": {"user"},
}


class Size(NamedTuple):
    text: str
    """The evidence, such as "K = 4"."""
    value: int
    axes: set[str]
    """The axes whose length it may be."""
    is_a_letter: bool = False


def candidates_for(file: Container, key: str) -> list[str]:
    return named_like(file, key, _PATTERNS)


def stored_sizes(file: Container) -> list[Size]:
    return [*_numbers(file), *_lengths_of_lists(file)]


def _numbers(file: Container) -> Iterator[Size]:
    stems = {name: Name.of(name).stem for name in file.names}
    for name, stem in stems.items():
        axes = _LETTERS.get(stem) or next(
            (axes for pattern, axes in _WORDS if re.fullmatch(pattern, stem)), None
        )
        is_a_loop_counter = stem in _LETTERS and name[-1].islower()
        if not axes or is_a_loop_counter or not (value := _count(file, name)):
            continue
        if stem == "m" and "k" in stems.values():
            axes = axes - {"user"}
        yield Size(f"{name} = {value}", value, axes, stem in _LETTERS)


def _count(file: Container, name: str) -> int | None:
    found = file.find(name)
    if not found.read or found.size != 1 or found.is_complex:
        return None
    try:
        value = float(file.load(name).item())
    except InputError:
        return None
    return int(value) if value >= 1 and value.is_integer() else None


def _lengths_of_lists(file: Container) -> Iterator[Size]:
    for key, axis in (("station_positions", "station"), ("user_positions", "user")):
        for name in candidates_for(file, key)[:1]:
            shape = file.find(name).shape
            if len(shape) == 2 and (shape[0] in (2, 3)) != (shape[1] in (2, 3)):
                count = shape[0] if shape[1] in (2, 3) else shape[1]
                yield Size(f"{name} lists {count}", count, {axis})
