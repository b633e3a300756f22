"""Messages to and from the coordinator: the air plane and the management plane.

"The air" stands for the radio channel: it tells a station what its own users would measure.
Powers are in units of each user's noise, beams in units of the station's power limit, and
prices and gains in units of the mean weight. On a wideband radio, beams and measurements are
of streams, and lead with any axis of subbands: see `protocol.radio.shape`.
"""

from enum import IntEnum
from typing import NamedTuple, NewType

from protocol.arrays import NO_COMPLEXES, NO_INDICES, NO_REALS, Complexes, Indices, Reals
from protocol.radio.shape import FLAT, RadioShape

Beams = Complexes
"""[..., N, K], within the power limit of each subband."""
Request = NewType("Request", int)
"""A number of the station's choosing, which the answer repeats."""

MOST_NEIGHBOURS = 8
"""A user reports on so many other stations, the ones that it hears best."""
MOST_METRICS, MAX_METRIC = 32, 1e150
"""The square of a larger one, in an interval, would overflow."""


class Role(IntEnum):
    """Where a transmission stands in its schedule."""

    OPENING = 0
    """The beams that a station starts or restarts with."""
    FIXED = 1
    """The same, from a station that will never change them."""
    TURN = 2
    """One station's update, which is a turn by itself."""
    ROUND = 3
    """An update that all stations make at once, which together are a turn."""
    INNER = 4
    """The same, but repeated until the rate settles or the station sends a `ROUND`."""
    FRAME = 5
    """An update on the frame clock. As many as there are stations make a turn."""


class Effect(IntEnum):
    """What a fault can do to a station."""

    KILL = 0
    FREEZE = 1
    SLOW = 2
    """Each update takes `extra_ms` longer."""
    PARTITION = 3
    """Nothing that `peers` send from now on reaches it. To the relay, it is `peers[0]`."""
    CUT = 4
    """Its links from `peers` also drop what is on them. To the relay, `peers` are a hop's ends."""
    CORRUPT = 5
    """Its prices leave it multiplied by `factor`."""


# The air.


class Emission(NamedTuple):
    """What a station's beams deliver at one instant, through its true channels.

    Arrays may lead with an axis of draws. Under joint transmission or on a wideband radio it has
    amplitudes, no `wanted`, and the mean `leakage`.
    """

    wanted: Reals
    """[N] What each own user receives of its own beam."""
    leakage: Reals
    """[U] What each user of the network receives of the station's beams for others."""
    guests: Indices = NO_INDICES
    """[G] Under joint transmission: the other cells' streams for which it has beams too."""
    amplitudes: Complexes = NO_COMPLEXES
    """[B, S + G, V, R] What each antenna of each listener receives of each beam."""
    streams: Indices = NO_INDICES
    """[S] Those of its own that are on the air."""
    listeners: Indices = NO_INDICES
    """[V] The users who have data, in order. No work is done for the others."""


class Measure(NamedTuple):
    """Up: what do my users measure?"""

    request: Request


class Progress(NamedTuple):
    """Where an update stands in its schedule, for the stop rule and the record."""

    role: Role
    gathered: bool = False
    """This update follows a new exchange of prices."""
    units: int = 0
    """Information units: 1 if the update used news from any peer."""
    rejected: bool = False
    """The algorithm tried new beams and kept the old ones."""
    stale_peers: tuple[int, ...] = ()
    """Those whose message of this round it went without."""
    stale_ages_ms: Reals = NO_REALS
    unsettled: tuple[int, ...] = ()
    """On a frame clock: the peers that are not known to hold good enough prices."""
    lag: int = 0
    """On a frame clock: how many frames old the messages are that the other peers confirmed."""
    unfinished: bool = False
    """The algorithm has more to do, whatever the objective does."""
    metric_names: tuple[str, ...] = ()
    metric_values: Reals = NO_REALS


class Transmit(NamedTuple):
    """Up: a station has new beams on the air. It is answered like `Measure`.

    `beams` and `progress` are management's, and no other station ever sees them. They travel
    with the emission so that a kill cannot part a station's saved beams from its powers.
    """

    request: Request
    emission: Emission
    beams: Beams
    progress: Progress
    guest_beams: Beams = NO_COMPLEXES


class Reference(NamedTuple):
    """Up: what each user receives of a beam aimed at nobody, as of a cell's reference signal.

    From then on, the station's own users report each station's interference apart.
    """

    powers: Reals


class Sample(NamedTuple):
    """Up, in a run of a set duration: the emission at one of the instants that all agree on."""

    instant: int
    emission: Emission
    expected: Reals = NO_REALS
    """[2, ..., N] With a modem: each own user's wanted power, and its interference from within the
    cell, as far as the station knows."""


class Measurement(NamedTuple):
    """Down: noise plus other cells' interference at each of the station's own users."""

    request: Request
    outside: Reals
    settled: bool = True
    """False while inner iterations go on."""
    interference: Reals = NO_REALS
    """[M, N] Each neighbour's interference at each own user, if it sends references; else 0."""
    references: Reals = NO_REALS
    """[M, N] Each station's reference power there."""
    amplitudes: Complexes = NO_COMPLEXES
    """[U, N] Under joint transmission: the amplitude that other stations deliver to each own user,
    of each stream that this station has too; else 0."""


class Backlog(NamedTuple):
    """Down, with demand: the bytes that wait for each own user.

    It comes when a file arrives or a queue empties, and while any wait, before each `Measurement`.
    """

    queued_bytes: Reals


class Guests(NamedTuple):
    """Down, under joint transmission: the other cells' users whose data is now arriving."""

    users: Indices


class Directions(NamedTuple):
    """Up: those along which some own users will sound, from the next frame on."""

    users: Indices
    directions: Complexes
    """[B, user, L, R] For each layer, the weights of the user's antennas."""


class Sounding(NamedTuple):
    """Down, as a frame begins. It reaches a station's radio, and never its algorithm."""

    listeners: Indices
    """The users who have data."""
    directions: Complexes
    """Of those who sound: the listeners, or else all users."""


# Management.


class Join(NamedTuple):
    station: int
    stations: int
    network: str
    """A fingerprint, which tells files of different networks apart."""
    total_users: int
    antennas: int
    users: Indices
    weights: Reals
    power: float
    address: str
    covered: Indices
    """Those of `users` who have a path to the station."""
    snapshots: int = 1
    """How many instants its file of channels holds."""
    shape: RadioShape = FLAT
    site: int | None = None


class Directory(NamedTuple):
    """Where stations listen. It reaches a process's sockets, never its algorithm."""

    stations: tuple[int, ...]
    addresses: tuple[str, ...]
    keys: bytes = b""
    """With the relay's address: the keys that seal the station's messages to each peer."""


class Configure(NamedTuple):
    """Begin a run, or rejoin one with the beams that the radio kept."""

    settings: bytes
    first_epoch: int
    epoch: int
    beams: Beams = NO_COMPLEXES
    now_ms: float = 0.0


class Start(NamedTuple):
    now_ms: float


class Inject(NamedTuple):
    """A fault of the scenario, as it affects this station."""

    effect: Effect
    until_ms: float
    extra_ms: float = 0.0
    peers: tuple[int, ...] = ()
    fault: int = 0
    """Its number in the run."""
    factor: float = 1.0


class Heal(NamedTuple):
    """In a live run: the end of a fault has moved."""

    fault: int
    until_ms: float


class Amend(NamedTuple):
    """In a live run: the settings, with other rules of links or another end, all still to come."""

    settings: bytes


class Step(NamedTuple):
    """Down, on the virtual clock: an order, encoded, to carry out at that time."""

    run: int
    now_ms: float
    order: bytes


class Ring(NamedTuple):
    """In a step: the process's alarm has come."""


class Deliver(NamedTuple):
    """In a step: take this frame from the backhaul."""

    sender: int
    ticket: int


class Done(NamedTuple):
    """Up: the answer to a step."""

    run: int
    wake_at_ms: float
    messages: bytes
    """For the coordinator, one after another."""
    first_ticket: int
    receivers: Indices
    """Of the frames that it has sent on the backhaul, whose tickets count up."""
    records: bytes
    """One for each of them, for the ledger in case it does not arrive."""
    has_missed: bool
    """The frame to deliver has not come."""


class Reconnected(NamedTuple):
    """Up: frames from this sender are arriving again."""

    sender: int


class LongestTimeout(NamedTuple):
    """The station's longest timeout has changed. The coordinator must not give up sooner."""

    timeout_ms: float


class Report(NamedTuple):
    """What became of backhaul messages, as `protocol.wire.records` packs it."""

    records: bytes


class Stop(NamedTuple):
    """The run is over. The final state follows, only so that the station can audit it."""

    beams: Beams
    outside: Reals
    prices: Reals


class Final(NamedTuple):
    """The station's audit of its final beams: its terms of the KKT residual, and of `gain_left`."""

    kkt_violation: float
    kkt_scale: float
    gain_left: float


class Failure(NamedTuple):
    reason: str
    traceback: str = ""
    """Through the algorithm's code, if that raised."""


class Ping(NamedTuple):
    """The coordinator lives. A station's ping is echoed, once all before it has been read."""

    echo: bool = False


class Dismiss(NamedTuple):
    """Exit: quietly, or with this error."""

    error: str = ""


# The relay's own. It is also sent a station's management orders, except for `Stop`.


class JoinAsRelay(NamedTuple):
    address: str


class Ready(NamedTuple):
    """Up: the relay is configured, and all stations have connected to it."""


class RelayReport(NamedTuple):
    """Up: what became of messages that the hops duplicated, or did not deliver."""

    receiver: int
    records: bytes


class Halt(NamedTuple):
    """Down: the run is over, so nothing more may be delivered."""


class Collect(NamedTuple):
    """Down: the stations have stopped sending."""


class HopReport(NamedTuple):
    """Up: the answer to `Collect`, which is final, or to a `Ping`."""

    counts: Indices
    """The fields of each hop's `HopCounts`, in the topology's order."""
    is_final: bool


FromRelay = JoinAsRelay | Ready | RelayReport | HopReport
OnTheAir = Measure | Transmit | Reference | Sample | Directions
FromStation = OnTheAir | Join | LongestTimeout | Report | Final
Up = FromStation | FromRelay | Failure | Ping | Done | Reconnected
Trouble = Inject | Heal | Amend
Stages = Directory | Configure | Start | Stop | Halt | Collect | Dismiss
Down = Measurement | Backlog | Guests | Sounding | Stages | Trouble | Ping | Step | Ring | Deliver


def is_kill(message: Down) -> bool:
    return isinstance(message, Inject) and message.effect is Effect.KILL
