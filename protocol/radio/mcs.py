"""NR's modulation and coding schemes, from table 5.1.3.1-2 of TS 38.214."""

import numpy as np

BITS_PER_SYMBOL = np.repeat([2, 4, 6, 8], [5, 6, 9, 8])
_CODE_RATES = np.concatenate([
    [120, 193, 308, 449, 602],
    [378, 434, 490, 553, 616, 658],
    [466, 517, 567, 616, 666, 719, 772, 822, 873],
    [682.5, 711, 754, 797, 841, 885, 916.5, 948],
]) / 1024  # fmt: skip
EFFICIENCIES = BITS_PER_SYMBOL * _CODE_RATES
"""In bit/s/Hz."""
THRESHOLDS_DB = np.concatenate([
    [-4.57, -3.02, -0.60, 1.26, 2.87],
    [4.89, 5.90, 6.67, 7.72, 8.41, 9.36],
    [10.56, 11.65, 12.64, 13.23, 14.25, 15.23, 16.14, 16.72, 17.79],
    [19.19, 19.65, 20.95, 21.75, 22.60, 23.91, 24.38, 25.99],
])  # fmt: skip
"""The SINRs at which one block in ten fails in white noise, as NVIDIA's cuMAC has them."""


def highest_mcs(max_rate: float) -> int:
    """Rates are compared to one decimal, so that 7.4 allows the 7.41 of the last."""
    return max(int(np.count_nonzero(EFFICIENCIES.round(1) <= round(max_rate, 1))) - 1, 0)
