"""Rows of complex numbers in block floating point: one scale a row, and a few bits a part."""

import numpy as np

from protocol.arrays import Complexes

_SCALE = np.dtype("<i2")
_STEPS_PER_OCTAVE = 4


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
    rows: Complexes = ((2.0 * shares - 1.0) * np.exp2(scales / _STEPS_PER_OCTAVE)[:, None]).view(
        complex
    )
    return rows
