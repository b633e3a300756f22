"""Which stations help a user under joint transmission. The air and the stations must agree."""

from protocol.arrays import Flags, Reals


def helpers(references: Reals, joint_stations: int) -> Flags:
    """[M, user] Those whose reference signals each user hears best. Its own station's must be 0."""
    ranks = (-references).argsort(axis=0, kind="stable").argsort(axis=0)
    chosen: Flags = (ranks < joint_stations - 1) & (references > 0)
    return chosen
