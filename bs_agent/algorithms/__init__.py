"""What each algorithm computes and says. When it runs is its schedule's business."""

from bs_agent.algorithms.base import Algorithm, Prices, Schedule, Step
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View

__all__ = ["Algorithm", "Option", "Prices", "Schedule", "Step", "View"]
