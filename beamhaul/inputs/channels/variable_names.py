"""What people tend to call the noise, the power and the rest. A name suggests; it never proves."""

import re
from typing import NamedTuple

from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.section import letters_of

_UNIT = re.compile(r"(in)?(?P<unit>dbm|dbw|db|mw|watts?|lin|linear)$")
_AMPLITUDE = r"(sigma|sig|std)(n|z|w|noise)?|noise(std|stddev|sigma|amp|amplitude)"
_VARIANCE = (
    r"(sigma|sig)(n|z|w)?(2|sq|sqr|square|squared)(n|z|w|dl)?|n0|no|pn|npow(er)?|nvar|varn"
    r"|(?!.*(fig|factor|temp|gain|over|dens|psd)).*noise.*"
)
_POWER = (
    r".*(power|pwr).*|(tx|max|bs)?pow.*|rho(d|dl|tot|max)?"
    r"|(max|tx)?p(t|tx|b|bs|ap|d|dl|s|0)?(max|tot|total)?"
)
_PATTERNS = {
    "noise": f"{_AMPLITUDE}|{_VARIANCE}",
    "snr": r"snr",
    "power": rf"(?!.*noise|npow)({_POWER})",
    "weights": r".*(weight|priorit).*|alphas?|omega|mu|w|wt|wts",
    "serving": r".*(?<!ob)(?<!re)serv.*|.*assoc.*|d",
    "station_positions": r".*(bs|tx|ap|station|site)s?(pos|loc).*",
    "user_positions": r".*(ue|rx|user)s?(pos|loc).*",
}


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

    @property
    def is_an_amplitude(self) -> bool:
        return bool(re.fullmatch(_AMPLITUDE, self.stem)) and not self.unit


def named_like(file: Container, key: str) -> list[str]:
    """The real variables whose names suggest `key`."""
    # A single number named `alpha` is an exponent of path loss, not the users' weights.
    fewest = 1 if key in ("noise", "snr", "power") else 2
    named = [name for name in file.names if re.fullmatch(_PATTERNS[key], Name.of(name).stem)]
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
