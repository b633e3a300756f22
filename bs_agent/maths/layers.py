"""From the channels to a user's several antennas, to one channel for each of its layers.

A user sounds each layer along a *direction*: a weight for each of its antennas. A station then
hears `directions[B, V, L, R] @ links[B, V, R, K]`.
"""

import numpy as np

from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.estimation import turn_between
from protocol.arrays import Complexes, Reals
from protocol.radio.shape import RadioShape
from protocol.radio.utility import rates


def by_subband(links: Complexes, shape: RadioShape) -> Complexes:
    """[B, V, R, K] from `links[V, B·R·K]`."""
    antennas = links.shape[-1] // shape.per_antenna
    return links.reshape(len(links), shape.subbands, shape.user_antennas, antennas).swapaxes(0, 1)


def strongest_directions(links: Complexes, before: Complexes) -> Complexes:
    """The strongest left singular vectors. Their phases are free, and stay near those `before`."""
    links = links.astype(complex, copy=False)
    _, vectors = np.linalg.eigh(links.conj() @ links.mT)
    directions = vectors.mT[..., ::-1, :][..., : before.shape[-2], :]
    aligned: Complexes = directions * np.exp(1j * turn_between(directions, before))[..., None]
    return aligned


def shares_of(shape: RadioShape, sent: Transmission, outside: Reals) -> Reals | None:
    """What each own stream carries of its user's rate; None if a user has only one."""
    if shape.per_user == 1:
        return None
    return shape.shares(rates(sent.wanted, outside + sent.inside))


def weighed(cell: Cell, shares: Reals | None) -> Cell:
    """The cell in which streams stand for their users. Under the sum rate they do so anyway."""
    return cell if shares is None or not cell.utility.is_fair else cell.reweighed(shares)
