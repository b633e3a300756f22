"""Make a file of moving downlink channels with Sionna's urban macro model (3GPP TR 38.901).

Sionna is no dependency of Beamhaul. This was written for its version 2.2.

    pip install sionna-no-rt
    python examples/sionna_channels.py uma.npz
    python examples/sionna_channels.py tiny.npz --sites 1 --users-per-cell 4
"""

import argparse

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import Antenna, AntennaArray, AntennaElement, UMa
from sionna.sys import gen_tr38901_multicell_topology

CARRIER_HZ = 3.5e9
ANTENNAS, ELEMENTS, TILT_DEGREES = 16, 10, 12
POWER_W = 1e-3 * 10 ** (49 / 10)
NOISE_W = 1e-3 * 10 ** ((-174 + 9) / 10) * 20e6  # A noise figure of 9 dB, over 20 MHz.
RINGS = {1: 0, 7: 1, 19: 2}  # Around the central site, by the number of sites.


class Column(AntennaElement):
    """One antenna: a column of elements half a wavelength apart, phased to point downwards."""

    def field(self, theta, phi):
        phase_step = np.pi * (theta.cos() + np.sin(np.radians(TILT_DEGREES)))
        heights = torch.arange(ELEMENTS) - (ELEMENTS - 1) / 2
        gain = (phase_step[..., None] * heights).cos().sum(-1) / np.sqrt(ELEMENTS)
        return tuple(gain * part for part in super().field(theta, phi))


class Panel(AntennaArray):
    """Columns side by side. Sionna then computes one coefficient a column, not one an element."""

    ant_pol1 = Column("38.901", device="cpu")


def make_channels(sites, users_per_cell, duration_ms, interval_ms, speed_kmh, seed):
    """The arrays of a channel file. `h` is [time, station, user, antenna]; a user receives hᴴw."""
    config.device, config.seed = "cpu", seed
    drop = gen_tr38901_multicell_topology("uma", 1, users_per_cell, CARRIER_HZ, RINGS[sites])
    places, masts, facing, sector_axes, _, indoors, _, wrapped_masts, _, _, depths = drop
    users, snapshots = places.shape[1], int(np.ceil(duration_ms / interval_ms)) + 1
    headings = 2 * np.pi * torch.rand(1, users, generator=config.torch_rng())
    velocities = speed_kmh / 3.6 * torch.stack([headings.cos(), headings.sin(), 0 * headings], -1)
    handset = Antenna("single", "V", "omni", CARRIER_HZ)
    panel = Panel(1, ANTENNAS, "single", "V", "38.901", CARRIER_HZ)
    # Below 6 GHz, Sionna ignores the "low" loss of buildings and takes 20 dB for every wall.
    model = UMa(CARRIER_HZ, "low", handset, panel, "downlink", spec_version="16.1")

    h = np.empty((snapshots, 3 * sites, users, ANTENNAS), np.complex64)
    first_gains = np.empty((3 * sites, users))
    # Each call draws new rays, so it must cover the whole duration. To save memory, it covers only
    # one user and the three sectors of one site, which share their line of sight and shadowing.
    for user, site in np.ndindex(users, sites):
        one, sectors = slice(user, user + 1), slice(3 * site, 3 * site + 3)
        model.reset_topology()  # Or Sionna writes these slices over the first ones, in place.
        model.set_topology(
            ut_loc=places[:, one],
            bs_loc=masts[:, sectors],
            ut_orientations=facing[:, one],
            bs_orientations=sector_axes[:, sectors],
            ut_velocities=velocities[:, one],
            in_state=indoors[:, one],
            los="random",
            bs_virtual_loc=wrapped_masts[:, sectors, one],
            distance_2d_in=depths[:, sectors, one],
        )
        paths, _ = model(snapshots, sampling_frequency=1000 / interval_ms)
        paths = paths[0, 0, 0].numpy()  # [sector, antenna, path, time]
        h[:, sectors, user] = paths.sum(axis=2).conj().transpose(2, 0, 1)
        first_gains[sectors, user] = (abs(paths[..., 0]) ** 2).sum(axis=(1, 2))
    return {
        "h": h,
        "noise": np.full(users, NOISE_W),
        "power": np.full(3 * sites, POWER_W),
        "serving": first_gains.argmax(axis=0),
        "serving_base": 0,
        "station_positions": masts[0, :, :2].numpy(),
        "user_positions": places[0, :, :2].numpy(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", help="the .npz file to write")
    parser.add_argument("--sites", type=int, choices=RINGS, default=7, help="3 stations each")
    parser.add_argument("--users-per-cell", type=int, default=10, help="on average")
    parser.add_argument("--duration-ms", type=float, default=1000)
    parser.add_argument("--interval-ms", type=float, default=4, help="between snapshots")
    parser.add_argument("--speed-kmh", type=float, default=3)
    parser.add_argument("--seed", type=int, default=1)
    settings = vars(parser.parse_args())
    output = settings.pop("output").removesuffix(".npz") + ".npz"
    if min(settings["users_per_cell"], settings["duration_ms"], settings["interval_ms"]) <= 0:
        parser.error("--users-per-cell, --duration-ms and --interval-ms must be above 0")
    np.savez(output, **make_channels(**settings))
    interval = f"channels.interval_ms={settings['interval_ms']:g}"
    print(f"beamhaul compare --channels {output} --set {interval} --runtime sim")
