"""Each numerical claim of the paper, beside what the studies measure."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from beamhaul.disk import write_whole
from beamhaul.experiments.paper.studies import STATIONS
from beamhaul.results.result import Row
from beamhaul.results.sweep import Sweep
from beamhaul.results.tables import TextTable, draws_in_words, interval
from beamhaul.wording import with_interval

CLAIMED_SAVING = {4: 0.25, 9: 0.40}
"""Of information units against ICBF, by the number of stations."""
_NO_CLAIM = "-"
_IP_BYTES = {"ip_bytes_without_control": "prices", "ip_bytes": "all messages"}
_RATE_STUDIES = {
    "four-stations": "N = K = 5",
    "ten-antennas": "N = K = 10",
    "near-users": "near users",
}
COST_STUDIES = {"four-stations": 4, "nine-stations": 9}

_Claim = list[str]
"""Its subject, what the paper says, what is measured, and over how many draws.

The letters are the paper's: M stations, N users a cell and K antennas.
"""


def select(rows: Iterable[Row], where: Row) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in where.items())]


def write_claims(sweeps: Mapping[str, Sweep], path: Path) -> TextTable:
    headings = ["at 30 dB", "the paper", "measured", "draws"]
    rows = [*_on_rates(sweeps), *_on_costs(sweeps)]
    lines = [headings, ["---"] * len(headings), *rows]
    write_whole(path, "".join(f"| {' | '.join(line)} |\n" for line in lines))
    return TextTable(headings, rows, labels=2)


def _savings(sweep: Sweep) -> list[Row]:
    return [row | {"draws": draws_in_words(row, sweep)} for row in sweep.savings()]


def _on_rates(sweeps: Mapping[str, Sweep]) -> Iterator[_Claim]:
    for algorithms, claimed in ((["s-bf"], "similar"), (["zf", "mf"], "much lower")):
        for study, case in _RATE_STUDIES.items():
            for name in algorithms:
                (row,) = select(_savings(sweeps[f"{study}-at-30-db"]), {"algorithm": name})
                subject = f"{name.upper()}'s share of ICBF's rate, {case}"
                yield _as_percent(subject, claimed, row, "rate_ratio")


def _on_costs(sweeps: Mapping[str, Sweep]) -> Iterator[_Claim]:
    for study, stations in COST_STUDIES.items():
        five_users = sweeps[f"{study}-at-30-db"]
        (s_bf,) = select(_savings(five_users), {"algorithm": "s-bf"})
        (ssca_bf,) = select(_savings(sweeps["one-user-at-30-db"]), {STATIONS: stations})
        (on_links,) = select(_savings(sweeps["backhaul"]), {STATIONS: stations})
        size, claimed = f"M = {stations}", f"about {CLAIMED_SAVING[stations]:.0%}"
        units = "information_units_saving"
        yield _as_percent(f"Units that S-BF saves, {size}", claimed, s_bf, units)
        yield _as_percent(f"Units that SSCA-BF saves, {size}, N = 1", claimed, ssca_bf, units)
        means = {row["algorithm"]: row for row in five_users.summary()}
        both = " and ".join(interval(means[name], "feedback_rounds") for name in ("s-bf", "icbf"))
        yield [f"All iterations of S-BF and ICBF, {size}", "close", both, s_bf["draws"]]
        for column, messages in _IP_BYTES.items():
            subject = f"IP bytes of {messages} that S-BF saves, {size}"
            yield _as_percent(subject, _NO_CLAIM, on_links, f"{column}_saving")
        saving, half_width = on_links["elapsed_s_saving"], on_links["elapsed_s_saving_ci95"]
        factor = "-" if saving is None else f"{with_interval(1 - saving, half_width)}×"
        subject = f"S-BF's time over ICBF's on 10 ms links, {size}"
        yield [subject, _NO_CLAIM, factor, on_links["draws"]]


def _as_percent(subject: str, claimed: str, savings: Row, metric: str) -> _Claim:
    return [subject, claimed, interval(savings, metric, percent=True), savings["draws"]]
