"""What an algorithm gets from its schedule, unless it says otherwise."""

from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.lean import RegretPolicy
from bs_agent.algorithms.options import USERS_TABLE, Option, declared_options, options_for
from protocol.settings import OptionTables

JOINT_KEYS = ("joint.stations", "joint.phase_error_deg")


class Prediction:
    """The station does it, so that every algorithm can have it."""

    options_table = "lean"
    predict = Option(
        False, "plan on the channels predicted for when the beams are in use; for every algorithm"
    )


class InnerIterations:
    """`Schedule.ALL_TO_ALL_INNER` has caps, or beams that never settle would go on for ever."""

    options_table = "icbf"
    max_inner = Option(
        20, "the most inner iterations on one exchange of prices", at_least=1, at_most=10**9
    )
    max_outer = Option(200, "the most outer iterations in a run", at_least=1, at_most=10**9)


def overrides(algorithm: type[Algorithm], member: str) -> bool:
    """Whether the class has a method or a flag of that name in the place of the base's."""
    owner = next(base for base in algorithm.__mro__ if member in vars(base))
    is_alike = callable(getattr(algorithm, member)) == callable(getattr(Algorithm, member))
    return owner not in Algorithm.__mro__ and is_alike


def takes_default_policy(algorithm: type[Algorithm]) -> bool:
    """On a frame clock, prices go by regret unless the algorithm writes its own messages."""
    return algorithm.schedule is Schedule.FRAMES and not overrides(algorithm, "message")


def default_policy(
    algorithm: Algorithm, tables: OptionTables, repeat_ms: float | None
) -> RegretPolicy:
    policy = RegretPolicy(options_for(RegretPolicy, tables))
    policy.period_ms, policy.sends_only_news = repeat_ms, repeat_ms is None
    if overrides(type(algorithm), "frames_per_review"):
        policy.frames_per_review = algorithm.frames_per_review
    return policy


def keys_read_by(algorithm: type[Algorithm]) -> set[str]:
    """The options that it declares, and those of the defaults that it takes, as scenario keys."""
    options = [*declared_options(algorithm), *declared_options(Prediction)]
    if takes_default_policy(algorithm):
        options += declared_options(RegretPolicy)
    if algorithm.schedule is Schedule.ALL_TO_ALL_INNER:
        options += declared_options(InnerIterations)
    keys = {f"{option.table}.{option.name}" for option in options}
    return keys | set(JOINT_KEYS if algorithm.transmits_jointly else ())


def reads_any_option(algorithm: type[Algorithm]) -> bool:
    """A user's algorithm that declares no option may read any, from `self.options`."""
    is_ours = algorithm.__module__.startswith(f"{__package__}.")
    return not is_ours and all(each.table != USERS_TABLE for each in declared_options(algorithm))
