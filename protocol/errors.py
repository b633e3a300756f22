"""The errors that Beamhaul expects. Any other exception is a bug in it."""


class BeamhaulError(Exception):
    """The base of them all. The message names the cause, and is fit to show without a traceback."""

    exit_status = 1


class InputError(BeamhaulError, ValueError):
    """The user's scenario, file or argument is wrong. The message names the cause and the fix."""

    exit_status = 2


class MessageError(BeamhaulError, ValueError):
    """A peer sent something that the protocol does not allow. It is counted and dropped."""


class BeamhaulWarning(UserWarning):
    """Something that the user should know, though the work goes on."""


def out_of_memory(error: MemoryError) -> str:
    """NumPy's error says how much it asked for."""
    detail = f" ({error})" if str(error) else ""
    return f"out of memory{detail}; use a smaller network, fewer workers or a larger machine"
