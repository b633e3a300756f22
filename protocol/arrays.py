"""Names for the kinds of array that the project passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

NO_REALS: Reals = np.empty(0)
NO_COMPLEXES: Complexes = np.empty(0, complex)
NO_INDICES: Indices = np.empty(0, np.int64)
