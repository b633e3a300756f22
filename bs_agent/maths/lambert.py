"""Lambert's W, which the proportionally fair update needs. An agent does not load SciPy."""

import math
from typing import Any

import numpy as np


def lambert_w(x: Any) -> Any:
    """The w ≥ 0 with w·eʷ = x, for a float or an array of at least 0."""
    functions: Any = math if type(x) is float else np
    logarithm = functions.log1p(x)
    w = logarithm * (1.0 - functions.log1p(logarithm) / (2.0 + logarithm))  # Winitzki's, within 2%.
    for _ in (1, 2):  # Each of Halley's steps triples the digits.
        image = x * functions.exp(-w)
        error, slope = w - image, 1.0 + image
        w = w - error / (slope + 0.5 * error * image / slope)
    return w
