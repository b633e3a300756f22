"""Our rays against 3GPP's calibration and, if it is installed, against Sionna 2.2.

pip install sionna-no-rt
OMP_NUM_THREADS=1 python -m benchmarks.rays
"""

import importlib.util
import time

import numpy as np

from beamhaul.inputs.channels.models import draw_network
from beamhaul.inputs.channels.urban_macro import drop_users
from beamhaul.inputs.scenario.radio import NetworkSection
from bs_agent.maths.fading import doppler_hz
from bs_agent.maths.rays import RaySum

PERCENTILES = [5, 25, 50, 75, 95]
# Of the serving link, in section 7.8.2 of TR 38.901 at 6 GHz (3GPP R1-165975).
CALIBRATION = {
    "delay spread, ns": [49, 130, 231, 407, 956],
    "ASD, degrees": [6.4, 11.6, 20.2, 35.5, 77.5],
    "ASA, degrees": [32.0, 48.9, 62.8, 78.0, 95.0],
    "SIR, dB": [-3.1, 0.5, 4.4, 10.9, 24.5],
}
SETTINGS = NetworkSection(model="uma", fading="clusters", user_antennas=2, subbands=8)
LATER_MS, SPEED_KMH, DROPS = 24.0, 3.0, 6


def deviation(values, weights):
    mean = np.average(values, -1, weights, keepdims=True)
    return np.sqrt(np.average((values - mean) ** 2, -1, weights))


def spreads(sites=19, users_per_cell=20, seed=1):
    """As in CALIBRATION, for each user."""
    changes = {"sites": sites, "carrier_ghz": 6.0, "users_per_cell": users_per_cell}
    settings = NetworkSection(model="uma", fading="clusters", antennas=16, **changes)
    drop = drop_users(*np.random.default_rng(seed).spawn(2), settings)
    served = drop.gains.argmax(axis=0) // 3, np.arange(drop.gains.shape[1])
    powers, strongest = drop.paths.powers[served], drop.gains.max(axis=0)

    def circular(angles):  # As in annex A of TR 25.996: the least over all ways to wrap them.
        return np.min(
            [deviation((angles[served] + by) % 360, powers) for by in range(0, 360, 5)], axis=0
        )

    found = (
        deviation(1e9 * drop.paths.delays_s[served], powers),
        circular(drop.paths.departure_azimuths),
        circular(drop.paths.arrival_azimuths),
        10 * np.log10(strongest / (drop.gains.sum(axis=0) - strongest)),
    )
    return dict(zip(CALIBRATION, found, strict=True))


def ours(seed):
    """The serving links' h[time, user, subband, user antenna, antenna], their delay spreads
    through the antennas, and the time that an instant of all links takes."""
    network, users = draw_network(SETTINGS, seed), np.arange(84)
    doppler = doppler_hz(SPEED_KMH, SETTINGS.carrier_ghz)
    sums = [RaySum(each, SETTINGS.shape, 16, doppler, 4.0) for each in network.rays]
    began_s = time.process_time()
    h = np.array([[each.exactly_at(t, users) for each in sums] for t in (0.0, LATER_MS)])
    took_s = (time.process_time() - began_s) / 2
    own = [network.rays[station] for station in network.serving]
    powers = [(abs(rays.amplitudes[user]) ** 2).sum(axis=(0, 1)) for user, rays in enumerate(own)]
    delays_s = [rays.by_subband[user] / 2.5e6 for user, rays in enumerate(own)]
    return (
        h[:, network.serving, :, users].swapaxes(0, 1),
        deviation(np.array(delays_s), powers),
        took_s,
    )


def sionnas(seed):
    import torch
    from sionna.phy import config
    from sionna.phy.channel import cir_to_ofdm_channel
    from sionna.phy.channel.tr38901 import AntennaArray, UMa
    from sionna.sys import gen_tr38901_multicell_topology

    from examples.sionna_channels import CARRIER_HZ, Column

    class Panel(AntennaArray):
        ant_pol1 = Column("38.901", -np.pi / 4, device="cpu")
        ant_pol2 = Column("38.901", np.pi / 4, device="cpu")

    torch.set_num_threads(1)
    config.device, config.seed = "cpu", seed
    drop = list(gen_tr38901_multicell_topology("uma", 1, 4, CARRIER_HZ, 1))
    headings = 2 * np.pi * torch.rand(1, 84, generator=config.torch_rng())
    drop[4] = SPEED_KMH / 3.6 * torch.stack([headings.cos(), headings.sin(), 0 * headings], -1)
    phone = AntennaArray(1, 1, "dual", "VH", "omni", CARRIER_HZ)
    panel = Panel(1, 8, "dual", "cross", "38.901", CARRIER_HZ)
    model = UMa(CARRIER_HZ, "low", phone, panel, "downlink", spec_version="16.1")
    model.set_topology(*drop)
    frequencies = (torch.arange(8) - 3.5) * 2.5e6
    paths, delays_s = model(2, 1e3 / LATER_MS)
    h = cir_to_ofdm_channel(frequencies, paths, delays_s)[0].numpy()
    began_s = time.process_time()
    cir_to_ofdm_channel(frequencies, *model(1, 1.0))
    took_s = time.process_time() - began_s
    powers = (abs(paths[0].numpy()) ** 2).sum(axis=(1, 3, 5))
    served = np.arange(84), powers.sum(axis=-1).argmax(axis=1)
    spreads_s = deviation(delays_s[0].numpy()[served].astype(float), powers[served])
    return h[served[0], :, served[1]].transpose(3, 0, 4, 1, 2), spreads_s, took_s


def medians(h):
    """Over the links of h[time, user, subband, user antenna, antenna]."""

    def correlation(one, other):
        one, other = one.reshape(len(one), -1), other.reshape(len(other), -1)
        return (
            abs(np.vecdot(one, other)) / np.linalg.norm(one, axis=1) / np.linalg.norm(other, axis=1)
        )

    h = h / np.linalg.norm(h[0].reshape(h.shape[1], -1), axis=1)[:, None, None, None]
    values = np.linalg.svd(h[0], compute_uv=False)
    wideband = np.linalg.svd(h[0].reshape(h.shape[1], -1, h.shape[-1]), compute_uv=False) ** 2
    found = {
        "between the singular values, dB": 20 * np.log10(values[..., 0] / values[..., 1]),
        "power in two wideband directions": wideband[:, :2].sum(axis=1),
        "correlation of neighbouring subbands": correlation(h[0, :, 1:], h[0, :, :-1]),
        f"correlation over {LATER_MS:g} ms": correlation(h[0], h[1]),
    }
    return {name: float(np.median(each)) for name, each in found.items()}


if __name__ == "__main__":
    for name, values in spreads().items():
        print(f"{name}: {np.percentile(values, PERCENTILES).round(1)}; 3GPP {CALIBRATION[name]}")
    for model in (ours, sionnas) if importlib.util.find_spec("sionna") else (ours,):
        links, spreads_s, times_s = zip(*map(model, range(1, DROPS + 1)), strict=True)
        print(f"{model.__name__}: an instant takes {1e3 * np.median(times_s):.1f} ms")
        print(f"  delay spread, ns: {1e9 * np.median(spreads_s):.0f}")
        for name, median in medians(np.concatenate(links, axis=1)).items():
            print(f"  {name}: {median:.2f}")
