"""Real processes on the virtual clock, against `sim`."""

import time
import warnings
from pathlib import Path

import beamhaul

EXAMPLES = Path(__file__).parents[1] / "examples"
NINE = {"network.stations": 9, "backhaul.delay_ms": 10, "clock.slowdown": "auto"}
CASES = {
    "M = 9, S-BF": (NINE, "s-bf"),
    "M = 9 in a star, ICBF": (NINE | {"backhaul.topology": "star"}, "icbf"),
    "urban.toml, lean-bf": (EXAMPLES / "urban.toml", "lean-bf"),
    "files.toml, lean-bf": (EXAMPLES / "files.toml", "lean-bf"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, (scenario, algorithm) in CASES.items():
        began_s = time.monotonic()
        real = beamhaul.run(scenario, algorithm=algorithm)
        wall_s = time.monotonic() - began_s
        simulated = beamhaul.run(scenario, algorithm=algorithm, runtime="sim")
        is_same = real.backhaul.by_link == simulated.backhaul.by_link
        print(
            f"{name}: {'the same' if is_same else 'OTHER'} counts on every link, a rate that is "
            f"{abs(real.sum_rate / simulated.sum_rate - 1):.0e} off, "
            f"a slowdown of {real.clock.slowdown:.1f}, {wall_s:.1f} s with start-up",
            flush=True,
        )
