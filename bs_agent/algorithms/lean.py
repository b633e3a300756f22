"""lean-bf: local steps on the latest prices held, which go only where they are worth a message."""

from bs_agent.algorithms.base import Schedule
from bs_agent.algorithms.regret_policy import RegretPolicy
from bs_agent.algorithms.selfish import Selfish


class LeanBf(RegretPolicy, Selfish):
    name = "lean-bf"
    schedule = Schedule.FRAMES
    colour = "#009e73"
    forecasts_prices = True
