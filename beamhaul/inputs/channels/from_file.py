"""From a file's arrays and the `[channels]` table to a network, with nothing guessed silently."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.channels.axes import NATIVE, NATIVE_WIDEBAND, PATH, part_of
from beamhaul.inputs.channels.coefficients import StoredChannels, check_finite
from beamhaul.inputs.channels.layouts import LINK
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.quantities import Quantities
from beamhaul.wording import listed, warn
from bs_agent.maths.cell import squared
from bs_agent.maths.estimation import change_but_for_phase
from protocol.arrays import Complexes, Reals
from protocol.errors import InputError

_MOST_NAMED = 20
_PER_USER = ("serving", "noise", "weights", "initial_beams", "user_positions")
_NATIVE_NAMES = (*_PER_USER, "power", "site", "serving_base", "station_positions", "mean_gains")
_DEFAULTS = {
    "serving": "no serving stations are read",
    "power": "each station has a power of 1",
    "weights": "all users count alike",
}
_OTHER_END = dict(zip(LINK, LINK[2:] + LINK[:2], strict=True))
_MOST_WEIGHED = 1 << 24
"""Coefficients, of an array that a run will not load whole."""
_LEAST_CORRELATION = 0.8
"""Of neighbouring snapshots. Under Jakes fading, interpolation is then right to about −37 dB."""


def read_network(stored: StoredChannels, layers: int = 1) -> Network:
    file, settings = stored.file, stored.settings
    h, users = stored.at_start()
    snapshots = stored.snapshots(h, users)

    beside = Quantities(stored, len(h), users)
    if not beside.has("noise"):
        raise InputError(f"no noise power in {file.name}; set channels.noise or channels.noise_dbm")
    noise, power = beside.linear("noise", "user"), beside.linear("power", "station")
    weights = beside.linear("weights", "user")
    if (noise <= 0).any():
        raise InputError("noise must be above 0 for every user")
    if weights.max() > limits.WEIGHT:
        raise InputError(f"a weight is {weights.max():g}; scale them to {limits.WEIGHT:g} or less")
    if beside.has("initial_beams") and not stored.shape.is_flat:
        raise InputError("initial_beams are for one subband, and users with one antenna")
    received = _checked_snr(h, power, noise)
    if snapshots and (are_late := ~received.any(axis=0)).any():  # Their paths may open later.
        means = np.array([each.mean_powers() for each in snapshots]) * power[:, None] / noise
        received[:, are_late] = means[:, are_late]
    serving, site = beside.serving(received), beside.sites()

    plain = (settings.convention or ("plain" if settings.layout else "hermitian")) == "plain"
    notes = ["received = h·w" if plain else "received = hᴴw", *beside.notes, *stored.notes]
    network = Network(
        h=h.conj() if plain else h,
        serving=serving,
        noise=noise,
        power=power,
        weights=weights,
        origin=f"{stored} of {file.name}, {', '.join(notes)}",
        cautions=tuple(_cautions(stored, beside, h)),
        initial_beams=beside.initial_beams(serving, power, h.shape[2]),
        station_positions=beside.positions("station"),
        user_positions=beside.positions("user"),
        mean_gains=beside.mean_gains(),
        snapshots=tuple(each.changed(np.conj) if plain else each for each in snapshots),
        shape=stored.shape._replace(layers=layers),
        site=site,
    )
    if settings.users_per_cell:
        network = _first_users(network, received, settings.users_per_cell)
    if (largest := max(network.cell_sizes)) > limits.USERS_PER_CELL:
        problem = f"a cell has {largest:,} users; the limit is {limits.USERS_PER_CELL:,}"
        raise InputError(f"{problem}. channels.users_per_cell keeps the first few of each.")
    return network


def checked_until(network: Network, duration_ms: float | None, interval_ms: float) -> Network:
    """With only the snapshots that such a run needs. Each is read once, to refuse a bad one now."""
    if duration_ms is not None:
        needed = min(math.ceil(duration_ms / interval_ms) + 1, network.length)
        snapshots = tuple(each._replace(length=needed) for each in network.snapshots)
        network = replace(network, snapshots=snapshots)
    limits.check_count("the run", network.length, limits.SNAPSHOTS, "snapshots")
    power, change = np.zeros((2, len(network.serving)))
    for station, snapshots_of_station in enumerate(network.snapshots):
        start = 0
        for block in snapshots_of_station.blocks():
            where = f"from snapshot {start:,} on, read as [time, user, antenna],"
            check_finite(block, f"the channel of station {station} {where}")
            block, start = block.astype(complex), start + len(block)
            _checked_snr(block, network.power[[station]], network.noise)
            power += (squared(block[1:]) + squared(block[:-1])).sum(axis=(0, 2))
            change += change_but_for_phase(block[1:], block[:-1]).sum(axis=0)
    if restless := np.count_nonzero(change > (1 - _LEAST_CORRELATION) * power):
        caution = (
            f"The snapshots are too far apart to interpolate: for {restless:,} of "
            f"{len(power):,} users, neighbouring ones have a correlation under "
            f"{_LEAST_CORRELATION}. Sample the channels more often, or check channels.axes."
        )
        warn(caution)  # A run may take long, and a script prints no remarks.
        return replace(network, cautions=(*network.cautions, caution))
    return network


def _checked_snr(h: Complexes, power: Reals, noise: Reals) -> Reals:
    """[station, user] At full power."""
    with np.errstate(over="ignore", invalid="ignore"):
        received: Reals = power[:, None] * np.vecdot(h, h).real.astype(float) / noise
    if not received.max() <= 10 ** (limits.SNR_DB / 10):
        hint = "Are channels, noise and power in matching units?"
        raise InputError(f"a link's SNR is over {limits.SNR_DB:g} dB. {hint}")
    return received


def _cautions(stored: StoredChannels, beside: Quantities, h: Complexes) -> Iterator[str]:
    file, settings = stored.file, stored.settings
    yield from _other_meanings(stored)
    named = [stored.name, *(value for value in vars(settings).values() if isinstance(value, str))]
    used = {part.strip() for name in named for part in (name, *name.split(","))}
    if unused := [name for name in file.names if name not in used and name not in _NATIVE_NAMES]:
        taken = [text for key, text in _DEFAULTS.items() if not beside.has(key)]
        assumed = f" Unless you set them in [channels], {listed(taken)}." if taken else ""
        yield f"Not used from {file.name}: {listed(unused, _MOST_NAMED)}.{assumed}"
    axes = tuple(stored.lengths)
    axes = axes[1:] if axes[:1] == ("time",) else axes
    is_native = stored.name == "h" and axes in (NATIVE, NATIVE_WIDEBAND)
    phase_matters = h.shape[2] > 1 and h.imag.any()
    if phase_matters and not (settings.convention or settings.layout or is_native):
        yield (
            "A user is taken to receive hᴴw. If it is h·w, the rates hold but the beams are "
            "conjugated; channels.convention says which."
        )


def _other_meanings(stored: StoredChannels) -> Iterator[str]:
    """Of arrays that have the right shape."""
    layout, lengths = stored.settings.layout, stored.lengths
    users, receive_antennas, stations, antennas = (lengths.get(name, 1) for name in LINK)
    if layout and (receive_antennas, stations) > (antennas, users):
        uplink = ",".join(_OTHER_END.get(name, name) for name in lengths)
        yield (
            "The receivers are read as users, although they look like stations. If this is an "
            f'uplink, replace channels.layout with axes = "{uplink}" and convention = "plain".'
        )
    is_sionnas = layout in ("sionna", "sionna-cir") or "tau" in stored.file.names
    if is_sionnas and lengths.get(PATH, 1) > 1 and layout != "sionna-taps":
        yield (
            "The paths are added as they are, which is right for the a of Sionna's Paths.cir. "
            "Paths.a lacks each path's phase exp(−j2πfτ), and gives wrong gains."
        )
    if (layout or "subcarrier" in lengths) and _is_normalised(stored):
        yield (
            "Every link has the same energy, so the channels were normalised. Path loss is gone, "
            "and fading alone decides which station is strongest."
        )
    if layout == "quadriga" and "station" not in lengths and users > 1:
        yield "This is read as one station's links; for more, reshape it to (user, station)."
    if layout and stored.settings.convention == "hermitian":
        yield f"In {layout} a user receives h·w, yet channels.convention says hᴴw; remove that key."
    if layout == "deepmimo":
        yield (
            "DeepMIMO divides each gain by its number of OFDM subcarriers, 27 dB at 512. With a "
            "station's whole power, the noise must be that of one subcarrier."
        )
    has_unused_times = lengths.get("time", 1) > 1 and not stored.settings.interval_ms
    if layout == "sionna" and has_unused_times and lengths.get("subcarrier") == 1:
        yield 'If the time axis holds the paths of an impulse response, set layout = "sionna-cir".'


def _is_normalised(stored: StoredChannels) -> bool:
    """Whether the links of the first draw are equally strong, and too strong for path loss."""
    file, variable, lengths = stored.file, stored.name, stored.lengths
    found = file.find(variable)
    if file.is_read_in_parts(variable) and found.size // lengths.get("draw", 1) > _MOST_WEIGHED:
        return False
    first = part_of(partial(file.load, variable), found.shape, lengths, {"draw": range(1)})
    within = tuple(n for n, name in enumerate(lengths) if name not in ("station", "cell", "user"))
    with np.errstate(all="ignore"):
        gains = np.square(np.abs(first), dtype=float).mean(axis=within).ravel()
        gains = gains[gains > 0]
        return len(gains) > 1 and bool(gains.min() > max(0.9999 * gains.max(), 1e-4))


def _first_users(network: Network, received: Reals, most: int) -> Network:
    serving = network.serving
    covered = received[serving, np.arange(len(serving))] > 0
    cells = [np.flatnonzero(covered & (serving == n))[:most] for n in range(len(network.h))]
    kept = np.sort(np.concatenate(cells))
    if not len(kept):
        raise InputError("channels.users_per_cell keeps covered users, and no user has a channel")
    known = [name for name in _PER_USER if getattr(network, name) is not None]
    return replace(
        network,
        h=np.ascontiguousarray(network.h[:, kept]),
        mean_gains=None if network.mean_gains is None else network.mean_gains[:, kept],
        snapshots=tuple(each.changed(lambda block: block[:, kept]) for each in network.snapshots),
        origin=f"{network.origin}, the first {most} covered users of each cell",
        **{name: getattr(network, name)[kept] for name in known},
    )
