"""What an algorithm gets from its schedule, unless it says otherwise."""

from collections.abc import Mapping
from typing import Any

from bs_agent.algorithms.base import Algorithm, Caps, Schedule
from bs_agent.algorithms.options import USERS_TABLE, Option, declared_options, options_for
from bs_agent.algorithms.policy import SendPolicy
from bs_agent.algorithms.regret_policy import RegretPolicy
from protocol.settings import OptionTables

JOINT_KEYS = ("joint.stations", "joint.phase_error_deg")


class Prediction:
    """The station does it, so that every algorithm can have it."""

    options_table = "lean"
    predict = Option(
        False, "plan on the channels predicted for when the beams are in use; for every algorithm"
    )


class DefaultCaps:
    """Those of `Schedule.ALL_TO_ALL_INNER`."""

    options_table = "icbf"
    max_inner = Option(
        20, "the most inner iterations on one exchange of prices", at_least=1, at_most=10**9
    )
    max_outer = Option(200, "the most outer iterations in a run", at_least=1, at_most=10**9)

    @classmethod
    def iteration_caps(cls, options: Mapping[str, Any]) -> Caps:
        return Caps(inner=int(options["max_inner"]), outer=int(options["max_outer"]))


def overrides(algorithm: type[Algorithm], member: str) -> bool:
    """Whether the class has a method or a flag of that name in the place of the base's."""
    owner = next(base for base in algorithm.__mro__ if member in vars(base))
    is_alike = callable(getattr(algorithm, member)) == callable(getattr(Algorithm, member))
    return owner not in Algorithm.__mro__ and is_alike


def send_policy_of(algorithm: Algorithm, tables: OptionTables) -> SendPolicy:
    """On a frame clock, prices go by regret unless the algorithm writes its own messages."""
    if not _takes_default_policy(type(algorithm)):
        return algorithm
    policy = RegretPolicy(options_for(RegretPolicy, tables))
    if overrides(type(algorithm), "frames_per_review"):
        policy.frames_per_review = algorithm.frames_per_review
    if (period_ms := algorithm.repeat_ms()) is not None:
        policy.repeat_every(period_ms)
    return policy


def caps_of(algorithm: type[Algorithm], tables: OptionTables) -> Caps | None:
    """Inner iterations always have caps, or beams that never settle would go on for ever."""
    caps = None
    if overrides(algorithm, "iteration_caps"):
        caps = algorithm.iteration_caps(options_for(algorithm, tables))
    if caps is None and algorithm.schedule is Schedule.ALL_TO_ALL_INNER:
        return DefaultCaps.iteration_caps(options_for(DefaultCaps, tables))
    return caps


def keys_read_by(algorithm: type[Algorithm]) -> set[str]:
    """The options that it declares, and those of the defaults that it takes, as scenario keys."""
    options = [*declared_options(algorithm), *declared_options(Prediction)]
    if _takes_default_policy(algorithm):
        options += declared_options(RegretPolicy)
    if algorithm.schedule is Schedule.ALL_TO_ALL_INNER:
        options += declared_options(DefaultCaps)
    keys = {f"{option.table}.{option.name}" for option in options}
    return keys | set(JOINT_KEYS if algorithm.transmits_jointly else ())


def reads_any_option(algorithm: type[Algorithm]) -> bool:
    """A user's algorithm that declares no option may read any, from `self.options`."""
    is_ours = algorithm.__module__.startswith(f"{__package__}.")
    return not is_ours and all(each.table != USERS_TABLE for each in declared_options(algorithm))


def _takes_default_policy(algorithm: type[Algorithm]) -> bool:
    return algorithm.schedule is Schedule.FRAMES and not overrides(algorithm, "message")
