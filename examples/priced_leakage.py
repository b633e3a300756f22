"""An algorithm of your own: aim each beam for the most signal per unit of priced leakage.

beamhaul compare --algorithms examples/priced_leakage.py,s-bf,icbf
"""

import numpy as np

import beamhaul


class PricedLeakage(beamhaul.Algorithm):
    name = "priced-leakage"
    schedule = beamhaul.Schedule.ROUND_ROBIN
    per_subband = True  # Each subband, if there are several, gets an instance of its own.

    loading = beamhaul.Option(2.0, "the cost of power itself")

    def update(self, view: beamhaul.View) -> np.ndarray:
        """New beams [own user, antenna]. The power limit is 1, and so is each user's noise."""
        channels = view.cell.channels  # [user, antenna], from this station to every user
        if not view.cell.reachable.any():
            return view.sent.beams

        # Reaching user v costs view.prices[v]. `--set options.loading=5` changes the rest.
        cost = (channels.T * view.prices) @ channels.conj()
        cost += self.loading * np.eye(channels.shape[1])
        aims = np.linalg.solve(cost, view.cell.directions.T).T
        aims /= np.linalg.norm(aims, axis=1, keepdims=True)

        # Users who now make good use of their power get more of it.
        shares = view.sent.wanted / (view.sent.wanted + view.interference) + 1e-9
        return aims * np.sqrt(shares / shares.sum())[:, None]
