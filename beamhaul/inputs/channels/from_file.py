"""From a file's arrays and the `[channels]` table to a network, with nothing guessed silently."""

from dataclasses import replace

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.channels.axes import NATIVE, NATIVE_WIDEBAND
from beamhaul.inputs.channels.coefficients import Coefficients, read_coefficients
from beamhaul.inputs.channels.layouts import layout_cautions
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.quantities import STRONGEST, Quantities, check_finite, received_power
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.radio import ChannelsSection
from beamhaul.wording import listed
from protocol.arrays import Complexes, Indices, Reals
from protocol.errors import InputError

_POWER_ROUNDING = 1e-6
_MOST_NAMED = 20
_DEFAULTS = {
    "serving": "no serving stations are read",
    "power": "each station has a power of 1",
    "weights": "all users count alike",
}
_NATIVE_NAMES = ("noise", "site", "serving_base", "station_positions", "user_positions", *_DEFAULTS)


def read_network(
    file: Container, settings: ChannelsSection, subbands: int | None = None, layers: int = 1
) -> Network:
    read = read_coefficients(file, settings, subbands)
    stations, users, antennas = read.h.shape
    plain = (settings.convention or ("plain" if settings.layout else "hermitian")) == "plain"

    quantities = Quantities(settings, file, read.lengths, read.users)
    noise = quantities.linear("noise", users, "user")
    if noise is None:
        raise InputError(f"no noise power in {file.name}; set channels.noise or channels.noise_dbm")
    power = quantities.linear("power", stations, "station")
    power = np.ones(stations) if power is None else power
    weights = quantities.linear("weights", users, "user")
    weights = np.ones(users) if weights is None else weights
    _check_ranges(noise, weights)
    received = received_power(read.h, power, noise)
    if read.snapshots and (are_late := ~received.any(axis=0)).any():  # Their paths may open later.
        means = np.array([each.mean_powers() for each in read.snapshots]) * power[:, None] / noise
        received[:, are_late] = means[:, are_late]
    serving, notes = quantities.serving(stations, users), quantities.notes
    if serving is None:
        serving = _default_serving(received, read, settings, notes)

    if "initial_beams" in file.names and not read.shape.is_flat:
        raise InputError("initial_beams are for one subband, and users with one antenna")
    notes = ["received = h·w" if plain else "received = hᴴw", *notes, *read.notes]
    network = Network(
        h=read.h.conj() if plain else read.h,
        serving=serving,
        noise=noise,
        power=power,
        weights=weights,
        origin=f"{read.source} of {file.name}, {', '.join(notes)}",
        cautions=tuple(_cautions(file, settings, read)),
        initial_beams=_initial_beams(file, serving, power, antennas),
        station_positions=quantities.positions("station_positions", stations),
        user_positions=quantities.positions("user_positions", users),
        mean_gains=_mean_gains(file, (stations, users)),
        snapshots=tuple(each.changed(np.conj) if plain else each for each in read.snapshots),
        shape=read.shape._replace(layers=layers),
        site=quantities.sites(stations),
    )
    if settings.users_per_cell:
        network = _first_users(network, received, settings.users_per_cell)
    if max(network.cell_sizes) > limits.USERS_PER_CELL:
        raise InputError(
            f"a cell has {max(network.cell_sizes):,} users; the limit is "
            f"{limits.USERS_PER_CELL:,}. channels.users_per_cell keeps the first few of each."
        )
    return network


def _cautions(file: Container, settings: ChannelsSection, read: Coefficients) -> list[str]:
    found = layout_cautions(file, read.variable, settings, read.lengths)
    if unused := _unused_variables(file, settings, read.variable):
        more = [f"{len(unused) - _MOST_NAMED:,} more"] if unused[_MOST_NAMED:] else []
        taken = [
            text for key, text in _DEFAULTS.items() if not (key in file.names or settings.sets(key))
        ]
        assumed = f" Unless you set them in [channels], {listed(taken)}." if taken else ""
        found.append(f"Not used from {file.name}: {listed(unused[:_MOST_NAMED] + more)}.{assumed}")
    axes = list(read.lengths)
    is_native = read.variable == "h" and tuple(axes[axes[:1] == ["time"] :]) in (
        NATIVE,
        NATIVE_WIDEBAND,
    )
    phase_matters = read.h.shape[2] > 1 and read.h.imag.any()
    if phase_matters and not (settings.convention or settings.layout or is_native):
        found.append(
            "A user is taken to receive hᴴw. If it is h·w, the rates hold but the beams are "
            "conjugated; channels.convention says which."
        )
    return found


def _unused_variables(file: Container, settings: ChannelsSection, variable: str) -> list[str]:
    """Those whose key the scenario sets in another way are left out on purpose."""
    named = [variable, *(value for value in vars(settings).values() if isinstance(value, str))]
    used = {part.strip() for name in named for part in (name, *name.split(","))}
    used.update(_NATIVE_NAMES, ("initial_beams", "mean_gains"))
    return [name for name in file.names if name not in used]


def _check_ranges(noise: Reals, weights: Reals) -> None:
    if (noise <= 0).any():
        raise InputError("noise must be above 0 for every user")
    if weights.max() > limits.WEIGHT:
        raise InputError(
            f"a weight is {weights.max():g}; the limit is {limits.WEIGHT:g}. Scale them down."
        )


def _default_serving(
    received: Reals, read: Coefficients, settings: ChannelsSection, notes: list[str]
) -> Indices:
    if "cell" not in read.lengths or settings.serving == STRONGEST:
        notes.append(f"strongest station {'at the start ' if read.snapshots else ''}serves")
        strongest: Indices = received.argmax(axis=0)
        return strongest
    if (cells := read.lengths["cell"]) != len(received):
        raise InputError(
            f"there are {cells} cells but {len(received)} stations; set channels.serving"
        )
    notes.append("users numbered cell by cell")
    return read.users // read.lengths.get("user", 1)


def _initial_beams(
    file: Container, serving: Indices, power: Reals, antennas: int
) -> Complexes | None:
    if "initial_beams" not in file.names:
        return None
    beams = np.array(file.load("initial_beams"), dtype=complex, order="C")
    shape = (len(serving), antennas)
    if np.squeeze(beams).shape != tuple(length for length in shape if length != 1):
        raise InputError(f"initial_beams has shape {beams.shape}, but needs {shape}: user, antenna")
    check_finite(beams, "initial_beams")
    beams = beams.reshape(shape)
    used = np.bincount(serving, np.vecdot(beams, beams).real, len(power))
    over = np.flatnonzero(used > power * (1 + _POWER_ROUNDING))
    if len(over):
        raise InputError(
            f"initial_beams give station {over[0]} a power of {used[over[0]]:g}, over its "
            f"{power[over[0]]:g}"
        )
    # Single precision can leave full-power beams a hair over the limit.
    scale = np.divide(power, used, out=np.ones_like(power), where=used > power * (1 + 1e-12))
    fitted: Complexes = beams * np.sqrt(scale)[serving, None]
    return fitted


def _mean_gains(file: Container, shape: tuple[int, int]) -> Reals | None:
    if "mean_gains" not in file.names:
        return None
    gains = file.load("mean_gains")
    check_finite(gains, "mean_gains")
    if gains.shape != shape or np.iscomplexobj(gains) or (gains < 0).any():
        raise InputError(f"mean_gains must be powers of shape {shape}: station, user")
    return gains.astype(float)


def _first_users(network: Network, received: Reals, most: int) -> Network:
    serving = network.serving
    covered = received[serving, np.arange(len(serving))] > 0
    cells = [
        np.flatnonzero(covered & (serving == station))[:most] for station in range(len(network.h))
    ]
    kept = np.sort(np.concatenate(cells))
    if not len(kept):
        raise InputError("channels.users_per_cell keeps covered users, and no user has a channel")
    per_user = ("serving", "noise", "weights", "initial_beams", "user_positions")
    known = [name for name in per_user if getattr(network, name) is not None]
    return replace(
        network,
        h=np.ascontiguousarray(network.h[:, kept]),
        mean_gains=None if network.mean_gains is None else network.mean_gains[:, kept],
        snapshots=tuple(each.changed(lambda block: block[:, kept]) for each in network.snapshots),
        origin=f"{network.origin}, the first {most} covered users of each cell",
        **{name: getattr(network, name)[kept] for name in known},
    )
