"""What a table's headings name, and its times. Errors go on from the file's name."""

import math
import re
import unicodedata
from datetime import UTC, datetime

from beamhaul.inputs.tables import Row, Table
from protocol.errors import InputError

MS_IN = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6, "days": 8.64e7}
TIME = r"((?!round ?trip|ping).)*(time|timestamp)|t|ts|date|epoch|elapsed|arrived|arrival"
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
_UNIX_TIMES = {"ns": 1e18, "us": 1e15, "ms": 1e12, "s": 1e9}
_SPREADSHEET_DAYS = range(36_526, 73_051)
"""From 2000 to 2100."""


def words_of(heading: str) -> str:
    """In lower case. `rttMs` and `rttms` are two words each, but `mS` and `sRTT` one."""
    text = unicodedata.normalize("NFKC", f" {heading}").replace("'s", "")
    spaced = re.sub(r"(?<=[a-z])(?<![^A-Za-z][mnsuμ])(?=[A-Z])", " ", text).lower()
    spaced = re.sub(r"(delay|latency|rtt|time|\bt)(?=[mun]s)", r"\1 ", spaced)
    return " ".join(re.findall(r"[^\W_]+", spaced))


def places_of(names: str, headings: list[str]) -> list[int]:
    """Of the headings that are one of the `names`, perhaps with a unit of time."""
    units = rf"( in)? ({'|'.join(_UNITS.values())})\b| utc\b"
    plain = (re.sub(units, "", words_of(each[:100])) for each in headings)
    return [place for place, each in enumerate(plain) if re.fullmatch(names, each)]


def unit_of(heading: str, longest: str = "days") -> str | None:
    """Beside a delay `min` is a minimum, so there the `longest` is a second."""
    units = (unit for unit in _UNITS if MS_IN[unit] <= MS_IN[longest])
    return next((u for u in units if re.search(rf"\b({_UNITS[u]})\b", words_of(heading))), None)


class Times:
    """A column's unit is its heading's. Only dates and Unix times need none."""

    def __init__(self, table: Table, place: int, heading: str) -> None:
        self.unit = unit_of(heading)
        self.are_dates = False
        """Whether they count from some day long ago, and not from the start of the run."""
        self._table, self._place, self._heading = table, place, heading
        self._first: float | None = None

    def ms(self, row: Row) -> float:
        """Dates count from the first row's, since a double cannot hold them to the microsecond."""
        cell = row.cells[self._place]
        number = self._table.number(cell)
        if self._first is None:
            self._choose_unit(number)
        time = self._seconds(row, cell) if self.unit == "dates" else number
        if time is None or time.imag or not math.isfinite(time.real):
            raise self._table.refusal(row, "has no time")
        if self._first is None:
            self._first = time.real if self.are_dates else 0.0
        return (time.real - self._first) * MS_IN.get(str(self.unit), 1e3)

    def _choose_unit(self, first: complex | None) -> None:
        if first is None:
            self.unit, self.are_dates = "dates", True
            return
        unix = next((unit for unit, least in _UNIX_TIMES.items() if first.real >= least), None)
        names_a_date = bool(re.search("date|stamp", self._heading.lower()))
        is_a_day = names_a_date and first.real // 1 in _SPREADSHEET_DAYS
        self.unit = self.unit or unix or ("days" if is_a_day else None)
        self.are_dates = self.unit == unix or (self.unit == "days" and is_a_day)
        if self.unit is None:
            raise InputError(f": {self._heading!r:.60} names no unit. Write time_ms or time_s")

    def _seconds(self, row: Row, cell: str) -> float | None:
        from dateutil.parser import parse

        if re.fullmatch(r"\d+:[\d.,]+", cell):
            raise self._table.refusal(row, "may count hours or minutes; write 00:01:30, or seconds")
        try:
            date = datetime.fromisoformat(cell)
        except ValueError:
            try:
                date = parse(cell, dayfirst=bool(re.match(r"\d\d?\.", cell)))
            except (ValueError, OverflowError):
                return None
        if re.match(r"\d\d?[/-]", cell) and 12 >= date.day != date.month:
            raise self._table.refusal(row, "may have the day or the month first; write 2026-12-31")
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
