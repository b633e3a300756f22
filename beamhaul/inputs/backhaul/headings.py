"""Which quantity and unit a column's heading names."""

import re

MS_IN = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6, "days": 8.64e7}
_SECONDS = r"s(e[ck](ond|unde)?[sn]?)?"
_UNITS = {
    "ms": rf"m(illi)?{_SECONDS}",
    "us": rf"(u|μ|mi[ck]ro){_SECONDS}",
    "ns": rf"n(ano)?{_SECONDS}",
    "s": _SECONDS,
    "min": r"min(s|ute[sn]?)?",
    "h": r"h(ou)?rs?|h",
    "days": r"days",
}
ROUND_TRIP = re.compile(r"\brtt|rtts?\b|\brtd\b|\bping|round ?trip|(two|2) ?way")
_DELAY = re.compile(rf"delay|laten[ctz]|\bowd|one ?way|{ROUND_TRIP.pattern}")
_SPREAD = re.compile(r"jitter|pdv|\b(rtt)?var(iance|iation)?\b|\b(std?|m)?dev(iation)?\b|\bstd\b")
_OTHER_QUANTITY = re.compile(
    r"(through|good|\bt)put|bandwidth|capacity|speed|rate\b|ratio\b|\b(loss|lost|drop)|percent\b"
    r"|distance|power|signal|temperature"
    r"|(bit|byte|bp|bitp|bytep|pp|hz|cwnd|slot|tick|cycle|frame|hop)s?\b"
    r"|\b(bw|dbm?|[kmg]i?b|km|si?nr|rs(rp|rq|si)|cqi|mcs|ttl|size|len(gth)?|count|packets|pct)\b"
)


def words_of(heading: str) -> str:
    """In lower case. `rttMs` and `rttms` are two words each, but `mS` and `sRTT` one."""
    spaced = re.sub(r"(?<=[a-z])(?<![^A-Za-z][dkmnsuμ])(?=[A-Z])", " ", f" {heading}").lower()
    spaced = re.sub(r"(delay|latency|rtt|time)(?=[mun]s)", r"\1 ", spaced)
    return " ".join(re.findall(r"[^\W_]+", spaced.replace("/s", "ps").replace("%", " percent")))


def unit_in(words: str, longest: str = "s") -> str | None:
    """Of time. Beside a delay, `min` is a minimum, so longer units have to be asked for."""
    units = (unit for unit in _UNITS if MS_IN[unit] <= MS_IN[longest])
    return next((unit for unit in units if re.search(rf"\b({_UNITS[unit]})\b", words)), None)


def names_another_quantity(words: str) -> bool:
    """Neither a delay nor a time. The last noun decides: `hop_delay` is one, `ping_loss` not."""
    last = re.sub(rf".*(time|{_DELAY.pattern})", "", words[:200])
    return bool(_SPREAD.search(words) or (_OTHER_QUANTITY.search(last) and not unit_in(words)))


def names_a_delay(words: str) -> bool:
    return bool(_DELAY.search(words)) and not names_another_quantity(words)
