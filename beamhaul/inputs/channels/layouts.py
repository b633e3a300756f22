"""The axes of the arrays that Sionna, DeepMIMO and QuaDRiGa return. A user receives h·w."""

from beamhaul.inputs.channels.axes import COMPLEX, PATH
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import Variable
from beamhaul.inputs.scenario.radio import ChannelsSection
from protocol.errors import InputError

_Axes = tuple[str, ...]

LINK = ("user", "receive_antenna", "station", "antenna")
_OWN_AXES = {
    "sionna": (*LINK, "time", "subcarrier"),
    "sionna-cir": (*LINK, PATH, "time"),
    "sionna-taps": (*LINK, "time", PATH),
    "deepmimo": ("user", "receive_antenna", "antenna", "subcarrier"),
    "deepmimo-cir": ("user", "receive_antenna", "antenna", PATH),
    "quadriga": ("receive_antenna", "antenna", PATH, "time"),
}


def layout_axes(file: Container, variable: str, settings: ChannelsSection) -> _Axes:
    found, layout = file.find(variable), str(settings.layout)
    if layout == "sionna" and _has_delays(file, variable):
        layout = "sionna-cir"
    own = _OWN_AXES[layout]
    if layout == "quadriga":
        own = (*("user", "station", "subcarrier")[: len(found.outer)], *own)
        names = own if len(found.shape) <= len(own) else ()
    elif variable.endswith("coeff") and variable.removesuffix("coeff") + "delay" in file.names:
        raise InputError(f'{variable} looks like QuaDRiGa\'s; set channels.layout = "quadriga"')
    elif layout.startswith("sionna"):
        names = _sionna_axes(found, own, settings)
    else:
        names = _deepmimo_axes(found, own, settings, file.from_matlab)
    if not names:
        raise InputError(
            f"{variable} has shape {found.shape}, but the {layout} layout is complex "
            f"[{', '.join(own)}]. Name the axes with channels.axes instead."
        )
    return names


def _has_delays(file: Container, variable: str) -> bool:
    """Whether the file holds a `tau` of Sionna's that fits `variable` as its `a`."""
    shape = file.find(variable).shape
    if "tau" not in file.names or len(shape) < 6 or (variable != "a" and "a" in file.names):
        return False
    users, _, stations, _, paths, _ = shape[-6:]
    delays = file.find("tau").shape
    return paths > 1 and (delays[-3:] == (users, stations, paths) or delays[-5:] == shape[-6:-1])


def _sionna_axes(found: Variable, own: _Axes, settings: ChannelsSection) -> _Axes:
    """In front may be draws, and the (real, imaginary) pair that Sionna returns by default."""
    front = found.shape[: -len(own)]
    may_be_a_pair = not found.is_complex and settings.imaginary is None
    names = [COMPLEX if may_be_a_pair and length == 2 else "draw" for length in front]
    lacks_an_axis = len(found.shape) < 6 or (not front and may_be_a_pair and found.shape[0] == 2)
    return () if lacks_an_axis or len(set(names)) < len(names) else (*names, *own)


def _deepmimo_axes(found: Variable, own: _Axes, settings: ChannelsSection, is_mat: bool) -> _Axes:
    """Stations may be in front, and time behind."""
    shape = found.shape
    if len(found.outer) == 3:  # MATLAB's `dataset{scene}{station}.user{user}.channel`.
        return ("time", "station", *own)
    if len(found.outer) == 2 and len(shape) == 4:
        # In MATLAB's `dataset{station}.user{user}.channel`, version 1 has no receive antennas.
        if shape[2] == 1 or settings.receive_antenna is not None:
            return ("station", *own)
        return ("station", "user", "antenna", own[-1])
    if len(shape) == 4 or (len(shape) == 3 and is_mat):
        return own
    if len(shape) == 5:
        # Either the second axis or the third holds receive antennas, and it is the shorter one.
        names_a_time = settings.time is not None if shape[1] == shape[2] else settings.time
        has_time = shape[1] < shape[2] or names_a_time or settings.interval_ms
        return (*own, "time") if has_time and not found.outer else ("station", *own)
    return ("station", *own, "time") if len(shape) == 6 else ()
