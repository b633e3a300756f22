"""The simplest joint transmission: every station that has a user's data points a beam at it.

beamhaul compare --algorithms examples/joint_matched.py,mf --set network.users_per_cell=1
"""

import numpy as np

import beamhaul


class JointMatched(beamhaul.Algorithm):
    name = "joint-matched"
    schedule = beamhaul.Schedule.FRAMES
    transmits_jointly = True
    sends_only_news = True
    per_subband = True

    def message(self, view, peer):
        return None  # Only the users' data crosses the backhaul.

    def update(self, view):
        users = [*view.cell.own[view.cell.reachable > 0], *view.guests]
        beams = np.zeros_like(view.cell.channels)
        beams[users] = view.cell.channels[users]
        return beams / (np.linalg.norm(beams) or 1.0)
