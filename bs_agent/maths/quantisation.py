"""Channels and beams in block floating point: one scale a row, and a few bits a part."""

import numpy as np

from protocol.arrays import Complexes

_SCALE = np.dtype("<i2")
_STEPS_PER_OCTAVE = 4
_ANTENNAS_PER_NULL = 4


def quantisation_error(bits: int) -> float:
    """About the variance of the error, over that of Gaussian numbers."""
    return 2.0 * 4.0**-bits


def pack_rows(rows: Complexes, bits: int) -> bytes:
    """`rows[R, K]` as R scales of 2 bytes, and then `bits` for each real and imaginary part."""
    parts = np.ascontiguousarray(rows).view(float)
    peaks = abs(parts).max(axis=1, initial=1e-300)
    scales = np.ceil(_STEPS_PER_OCTAVE * np.log2(peaks)).astype(_SCALE)
    shares = (parts / np.exp2(scales / _STEPS_PER_OCTAVE)[:, None] + 1.0) / 2.0
    codes = (shares * 2**bits).clip(0, 2**bits - 1).astype(">u4")
    each_bit = np.unpackbits(codes.view(np.uint8)).reshape(-1, 32)
    return bytes(scales.data) + np.packbits(each_bit[:, -bits:]).tobytes()


def unpack_rows(data: bytes, shape: tuple[int, int], bits: int) -> Complexes:
    """Raises `ValueError` unless `data` holds rows of that shape."""
    scales, parts = np.frombuffer(data, _SCALE, shape[0]), 2 * shape[0] * shape[1]
    each_bit = np.unpackbits(np.frombuffer(data[scales.nbytes :], np.uint8))[: parts * bits]
    codes = each_bit.reshape(parts, bits) @ np.exp2(np.arange(bits)[::-1])
    shares = (codes.reshape(shape[0], 2 * shape[1]) + 0.5) / 2**bits
    peaks = np.exp2(scales / _STEPS_PER_OCTAVE)[:, None]
    rows: Complexes = ((2.0 * shares - 1.0) * peaks).view(complex)
    return rows


def planned_leakage(channels: Complexes, beams: Complexes) -> Complexes:
    """[U, beams that are not 0] What `beams[U, K]` leak to the strongest users; 0 at the others.

    Rounding fills the nulls at those users, unless the station is told what they should be.
    """
    amplitudes: Complexes = channels.conj() @ beams.T
    np.fill_diagonal(amplitudes, 0.0)
    by_gain = np.argsort(-np.vecdot(channels, channels).real, kind="stable")
    amplitudes[by_gain[channels.shape[1] // _ANTENNAS_PER_NULL :]] = 0.0
    return amplitudes[:, beams.any(axis=1)]


def with_leakage(beams: Complexes, leakage: Complexes, channels: Complexes, bits: int) -> Complexes:
    """`beams`, moved as little as it takes to leak as planned through the exact `channels`."""
    users, streams = np.flatnonzero(leakage.any(axis=1)), np.flatnonzero(beams.any(axis=1))
    strong, moved = channels[users], beams.copy()
    misses = (leakage[users] - strong.conj() @ beams[streams].T) * (users[:, None] != streams)
    gram = strong.conj() @ strong.T
    gram += np.diag(1.0 + quantisation_error(bits) * gram.diagonal())  # Users may be alike.
    moved[streams] += np.linalg.solve(gram, misses).T @ strong
    return moved
