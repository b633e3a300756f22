"""What people tend to call the power, the weights and the rest. A name never proves."""

import re
from typing import NamedTuple

from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.section import letters_of

_UNIT = re.compile(r"(in)?(?P<unit>dbm|dbw|db|mw|watts?|lin|linear)$")
_POWER = (
    r".*(power|pwr).*|(tx|max|bs)?pow.*|rho(d|dl|tot|max)?"
    r"|(max|tx)?p(t|tx|b|bs|ap|d|dl|s|0)?(max|tot|total)?"
)
PATTERNS = {
    "power": rf"(?!.*noise|npow)({_POWER})",
    "weights": r".*(weight|priorit).*|alphas?|omega|mu|w|wt|wts",
    "serving": r".*(?<!ob)(?<!re)serv.*|.*assoc.*|d",
}
"""For the keys that have a default. A run warns if it passes over a variable of such a name."""


class Name(NamedTuple):
    stem: str
    """The last part of the name, in lower case, without punctuation or unit."""
    unit: str
    """ "dbm", "db", "mw", or "" if it is linear or does not say."""

    @classmethod
    def of(cls, variable: str) -> "Name":
        letters = letters_of(variable.rpartition("/")[2].rpartition(".")[2])
        found = _UNIT.search(letters)
        if not found or not found.start():
            return cls(letters, "")
        unit = {"dbm": "dbm", "dbw": "db", "db": "db", "mw": "mw"}.get(found["unit"], "")
        return cls(letters[: found.start()], unit)


def named_like(file: Container, key: str, patterns: dict[str, str] = PATTERNS) -> list[str]:
    """The real variables whose names suggest `key`."""
    # A single number named `alpha` is an exponent of path loss, not the users' weights.
    fewest = 1 if key in ("noise", "snr", "power") else 2
    named = [name for name in file.names if re.fullmatch(patterns[key], Name.of(name).stem)]
    return [
        name
        for name in named
        if (found := file.find(name)).read and not found.is_complex and found.size >= fewest
    ]


def imaginary_twin(file: Container, variable: str) -> str | None:
    """`h_im` for `h_re`, `Himag` for `Hreal`, and so on."""
    wanted = {
        re.sub(real, imaginary, variable.lower())
        for real, imaginary in (("real", "imag"), ("re$", "im"), ("^re", "im"), ("(?<=_)r$", "i"))
    } - {variable.lower()}
    return next((name for name in file.names if name.lower() in wanted), None)
