"""The axes of the arrays that Sionna, DeepMIMO and QuaDRiGa return. A user receives h·w."""

from functools import partial

import numpy as np

from beamhaul.inputs.channels.axes import COMPLEX, PATH, Lengths, part_of
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.radio import ChannelsSection
from protocol.errors import InputError

_MOST_WEIGHED = 1 << 24
"""Coefficients, of an array that a run will not load whole."""
_SIONNA_LINK = ("user", "receive_antenna", "station", "antenna")
_SIONNA_ENDS = {
    "sionna": ("time", "subcarrier"),
    "sionna-cir": (PATH, "time"),
    "sionna-taps": ("time", PATH),
}
_DEEPMIMO_LINK = ("user", "receive_antenna", "antenna")
_DEEPMIMO_ENDS = {"deepmimo": "subcarrier", "deepmimo-cir": PATH}
_QUADRIGA_LINKS = ("user", "station", "subcarrier")
_QUADRIGA_COEFFICIENTS = ("receive_antenna", "antenna", PATH, "time")
_OTHER_END = dict(zip(_SIONNA_LINK, _SIONNA_LINK[2:] + _SIONNA_LINK[:2], strict=True))


def layout_axes(file: Container, variable: str, settings: ChannelsSection) -> tuple[str, ...]:
    found = file.find(variable)
    if settings.layout == "quadriga":
        own = (*_QUADRIGA_LINKS[: len(found.outer)], *_QUADRIGA_COEFFICIENTS)
        if len(found.shape) > len(own):
            raise _misfit(variable, found.shape, "quadriga", own, "no more than one time")
        return own
    if _is_quadrigas(file, variable):
        raise InputError(f'{variable} looks like QuaDRiGa\'s; set channels.layout = "quadriga"')
    if settings.layout in _SIONNA_ENDS:
        return _sionna_axes(file, variable, settings)
    return _deepmimo_axes(file, variable, settings)


def _is_quadrigas(file: Container, variable: str) -> bool:
    """By its name, and by its delays or a matrix of links that each have paths."""
    found = file.find(variable)
    has_delays = variable.removesuffix("coeff") + "delay" in file.names
    has_paths = len(found.outer) > 1 and len(found.shape) > len(found.outer) + 2
    return variable.rpartition(".")[2] == "coeff" and (has_delays or has_paths)


def _as_uplink(lengths: Lengths) -> Lengths | None:
    """With the ends exchanged, if the receivers look more like stations than the senders do."""
    users, receive_antennas, stations, antennas = (lengths.get(name, 1) for name in _SIONNA_LINK)
    if (receive_antennas, stations) <= (antennas, users):
        return None
    return {_OTHER_END.get(name, name): length for name, length in lengths.items()}


def layout_cautions(
    file: Container, variable: str, settings: ChannelsSection, lengths: Lengths
) -> list[str]:
    found = []
    if settings.layout and (uplink := _as_uplink(lengths)):
        found.append(
            "The receivers are read as users, although they look like stations. If this is an "
            f'uplink, replace channels.layout with axes = "{",".join(uplink)}" and '
            'convention = "plain".'
        )
    if settings.layout == "quadriga" and "station" not in lengths and lengths.get("user", 1) > 1:
        found.append(
            f"{variable} is a list of links, which are read as the users of one station. If there "
            "are several stations, reshape it to (user, station)."
        )
    is_sionnas = settings.layout in ("sionna", "sionna-cir") or "tau" in file.names
    if is_sionnas and lengths.get(PATH, 1) > 1 and settings.layout != "sionna-taps":
        found.append(
            "The paths are added as they are, which is right for the a of Sionna's Paths.cir. "
            "Paths.a has the same shape but lacks each path's phase exp(−j2πfτ), and gives wrong "
            "gains."
        )
    if (settings.layout or "subcarrier" in lengths) and _is_normalised(file, variable, lengths):
        found.append(
            "Every link has the same energy, so the channels were normalised. Path loss is gone, "
            "and fading alone decides which station is strongest."
        )
    if settings.layout and settings.convention == "hermitian":
        found.append(
            f"In the {settings.layout} layout a user receives h·w, but channels.convention says "
            "hermitian. The beams are conjugated for such channels; remove that key."
        )
    if settings.layout == "deepmimo":
        found.append(
            "DeepMIMO divides each gain by its number of OFDM subcarriers, 27 dB at 512. With a "
            "station's whole power, the noise must be that of one subcarrier: the band's, less "
            "those 27 dB."
        )
    is_flat = lengths.get("subcarrier") == 1
    if settings.layout == "sionna" and lengths["time"] > 1 and is_flat and not settings.interval_ms:
        found.append(
            f"The axis of length {lengths['time']} is read as time. If it holds the paths of an "
            'impulse response, set channels.layout = "sionna-cir".'
        )
    return found


def _delays_beside(file: Container, variable: str) -> str | None:
    """The name of Sionna's `tau`, if the file holds one that fits `variable` as its `a`."""
    shape = file.find(variable).shape
    if "tau" not in file.names or len(shape) < 6 or (variable != "a" and "a" in file.names):
        return None
    users, receive_antennas, stations, antennas, paths, _ = shape[-6:]
    delays = file.find("tau").shape
    for fitting in ((users, stations, paths), (users, receive_antennas, stations, antennas, paths)):
        if paths > 1 and delays[-len(fitting) :] == fitting:
            return "tau"
    return None


def _is_normalised(file: Container, variable: str, lengths: Lengths) -> bool:
    """Whether the links of the first draw are equally strong, and too strong for path loss."""
    found = file.find(variable)
    if file.is_read_in_parts(variable) and found.size // lengths.get("draw", 1) > _MOST_WEIGHED:
        return False
    first = part_of(partial(file.load_part, variable), found.shape, lengths, {"draw": slice(1)})
    within = tuple(n for n, name in enumerate(lengths) if name not in ("station", "cell", "user"))
    with np.errstate(all="ignore"):
        gains = np.square(np.abs(first), dtype=float).mean(axis=within).ravel()
        gains = gains[gains > 0]
        return len(gains) > 1 and bool(gains.min() > max(0.9999 * gains.max(), 1e-4))


def _sionna_axes(file: Container, variable: str, settings: ChannelsSection) -> tuple[str, ...]:
    found = file.find(variable)
    layout = settings.layout or "sionna"
    if layout == "sionna" and _delays_beside(file, variable):
        layout = "sionna-cir"
    own = (*_SIONNA_LINK, *_SIONNA_ENDS[layout])
    front = found.shape[:-6]
    # Sionna's default output is a (real, imaginary) pair, which NumPy saves as one more axis.
    may_be_a_pair = not found.is_complex and settings.imaginary is None
    if len(found.shape) == 6 and not (may_be_a_pair and found.shape[0] == 2):
        return own
    if len(front) == 1:
        return (COMPLEX if may_be_a_pair and front == (2,) else "draw", *own)
    if len(front) == 2 and may_be_a_pair and front.count(2) == 1:
        return (COMPLEX, "draw", *own) if front[0] == 2 else ("draw", COMPLEX, *own)
    raise _misfit(variable, found.shape, layout, own, "draws or a (real, imaginary) pair in front")


def _deepmimo_axes(file: Container, variable: str, settings: ChannelsSection) -> tuple[str, ...]:
    found = file.find(variable)
    shape, layout = found.shape, settings.layout or "deepmimo"
    own = (*_DEEPMIMO_LINK, _DEEPMIMO_ENDS[layout])
    if len(found.outer) == 3:  # MATLAB's `dataset{scene}{station}.user{user}.channel`.
        return ("time", "station", *own)
    if len(found.outer) == 2 and len(shape) == 4:
        # In MATLAB's `dataset{station}.user{user}.channel`, version 1 has no receive antennas.
        if shape[2] == 1 or settings.receive_antenna is not None:
            return ("station", *own)
        return ("station", "user", "antenna", own[-1])
    if len(shape) == 4 or (len(shape) == 3 and file.from_matlab):
        return own
    if len(shape) == 5:
        has_time = not found.outer and _ends_in_time(shape, settings)
        return (*own, "time") if has_time else ("station", *own)
    if len(shape) == 6:
        return ("station", *own, "time")
    raise _misfit(variable, shape, layout, own, "stations in front or time behind")


def _ends_in_time(shape: tuple[int, ...], settings: ChannelsSection) -> bool:
    """Either the second axis or the third holds receive antennas, and it is the shorter one."""
    if shape[1] == shape[2]:
        return settings.time is not None or settings.interval_ms is not None
    return shape[1] < shape[2] or bool(settings.time or settings.interval_ms)


def _misfit(
    variable: str, shape: tuple[int, ...], layout: str, names: tuple[str, ...], extra: str
) -> InputError:
    return InputError(
        f"{variable} has shape {shape}, but the {layout} layout is complex [{', '.join(names)}], "
        f"perhaps with {extra}. Name the axes with channels.axes instead."
    )
