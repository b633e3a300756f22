"""What the runs of a table maximised, and the words for it."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from beamhaul.results.result import Row
from protocol.radio.utility import UTILITIES, UtilityName


class Objective(NamedTuple):
    is_fair: bool
    """For some of the runs, at least."""
    is_weighted: bool
    """Whether `objective_rate` is a number that no other column shows."""
    is_mixed: bool = False
    """A sweep varies the utility."""

    @classmethod
    def of(cls, utilities: Collection[UtilityName], rows: Iterable[Row]) -> "Objective":
        is_fair = any(UTILITIES[name].is_fair for name in utilities)
        return cls(is_fair, any(map(_is_weighted, rows)), len(set(utilities)) > 1)

    @property
    def noun(self) -> str:
        if self.is_mixed:
            return "objective"
        plain = "geometric-mean rate" if self.is_fair else "rate"
        return f"weighted {plain}" if self.is_weighted else plain

    @property
    def heading(self) -> str:
        if self.is_mixed:
            return "weighted\nobjective"
        return "weighted\ngeom. mean" if self.is_fair else "weighted\nrate"

    @property
    def axis_label(self) -> str:
        plain = "geometric mean" if self.is_fair else "sum rate"
        return f"weighted {plain}, bit/s/Hz" if self.is_weighted else f"{plain}, bit/s/Hz"


def _is_weighted(row: Row) -> bool:
    rate, plain = row["objective_rate"], (row["sum_rate"], row["geometric_mean_rate"])
    if rate is None:
        return False
    return not any(each is not None and abs(rate - each) <= 1e-9 * each for each in plain)
