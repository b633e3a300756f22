"""How a price is written in a message. Prices travel multiplied by their user's noise power."""

from typing import Any, Literal

import numpy as np

from protocol.arrays import Reals
from protocol.errors import MessageError

Encoding = Literal["float64", "float32", "log8"]

BYTES_PER_PRICE: dict[Encoding, int] = {"float64": 8, "float32": 4, "log8": 1}
# No true price comes near: it is at most weight/ln2. A larger one could overflow an update.
MAX_PRICE = 1e30

_FLOATS: dict[Encoding, np.dtype[Any]] = {"float64": np.dtype("<f8"), "float32": np.dtype("<f4")}
# log8: code 0 is zero, and codes 1 to 255 are −190 dB to +64 dB in steps of 1 dB.
_LEVELS = np.concatenate([[0.0], 10.0 ** (np.arange(-190, 65) / 10)])
_BOUNDARIES = _LEVELS[1:] * 10.0**-0.05


def encode_prices(prices: Reals, encoding: Encoding) -> bytes:
    if encoding == "log8":
        return np.searchsorted(_BOUNDARIES, prices).astype(np.uint8).tobytes()
    return prices.astype(_FLOATS[encoding], copy=False).tobytes()


def decode_prices(body: bytes, encoding: Encoding) -> Reals:
    """Raise `MessageError` for a price that is negative, not finite or past `MAX_PRICE`."""
    if encoding == "log8":
        return _LEVELS.take(np.frombuffer(body, np.uint8))
    prices: Reals = np.frombuffer(body, _FLOATS[encoding]).copy()
    for price in prices.tolist():  # Quicker than NumPy for the few users of a cell.
        if not 0.0 <= price <= MAX_PRICE:
            raise MessageError(f"{price} is not a price")
    return prices


def as_received(prices: Reals, encoding: Encoding) -> Reals:
    """`prices`, of any shape, after a trip over the backhaul."""
    if encoding == "float64":
        return prices
    return decode_prices(encode_prices(prices, encoding), encoding).reshape(prices.shape)
