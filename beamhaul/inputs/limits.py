"""The largest inputs that Beamhaul takes. Each is checked before memory is set aside for it."""

from protocol.errors import InputError

STATIONS = 1024
STATION_PROCESSES = 256
USERS = 16_384
USERS_PER_CELL = 1024
JOINT_USERS = 1024
ANTENNAS = 1024
USER_ANTENNAS = 16
SUBBANDS = 64
PRICES_PER_CELL = 4096
AMPLITUDES = 12_000_000
"""Of every stream at every antenna of every user."""
COEFFICIENTS = 50_000_000
MOVING_COEFFICIENTS = 2_500_000
"""That fade independently."""
RAY_LINKS = 70_000
SAMPLES = 100_000_000
POINTS = 100_000
LISTED_FILES = 1_000_000
RUN_TRACE_BYTES = 256 << 20
"""These three bound what a run of a set duration keeps."""
SNAPSHOTS = 10_000_000
ARRAY_BYTES = 2 << 30
LOADED_WHOLE_BYTES = 64 << 20
"""A larger array is read in parts, where its format allows that."""
OCTAVE_TEXT_BYTES = 512 << 20
TABLE_BYTES = 128 << 20
TABLE_ROWS = 1_000_000
AXES = 32
NESTING = 32
CELLS = 1_000_000
FIELDS = 100_000
TRACE_BYTES = 128 << 20
TRACE_SAMPLES = 10_000_000
FILES = 5_000_000
FILE_BYTES = 10**12
GRAPH_BYTES = 16 << 20
GRAPH_NODES = 4096
GRAPH_EDGES = 10_000
SCENARIO_BYTES = 1 << 20
OPTION_NUMBERS = 10_000
SWEEP_POINTS = 10_000
SWEEP_DRAWS = 100_000_000
LIVE_STATIONS = 64
LIVE_CHANGES = 2000
LIVE_BODY_BYTES = 16 << 10
LIVE_TRACE_BYTES = 32 << 20
LIVE_POINTS = 4096
WORKERS = 1024
WEIGHT = 1e6
SNR_DB = 300.0


def check_count(owner: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{owner} has {count:,} {what}; the limit is {limit:,}")


def check_size(stations: int, users: int, antennas: int, per_antenna: int = 1) -> None:
    for count, limit, what in (
        (stations, STATIONS, "stations"),
        (users, USERS, "users"),
        (antennas, ANTENNAS, "antennas"),
        (stations * users * antennas * per_antenna, COEFFICIENTS, "channel coefficients"),
    ):
        check_count("the network", count, limit, what)
        if count == 0:
            raise InputError(f"the network has no {what}")


def check_array_bytes(count: int) -> None:
    if count > ARRAY_BYTES:
        raise InputError(f"over the limit of {ARRAY_BYTES >> 30} GiB a variable, unpacked")


def check_nesting(depth: int) -> None:
    if depth > NESTING:
        raise InputError(f"cells and structs nested deeper than the limit of {NESTING}")


def check_cells(count: int) -> None:
    if count > CELLS:
        raise InputError(f"over the limit of {CELLS:,} cells and fields in a variable")
