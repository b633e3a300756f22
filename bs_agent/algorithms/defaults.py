"""What an algorithm gets from its schedule, unless it says otherwise."""

from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.lean import LeanBf, RegretPolicy
from bs_agent.algorithms.options import USERS_TABLE, declared_options
from bs_agent.algorithms.paper import Icbf
from bs_agent.algorithms.registry import is_built_in
from protocol.settings import OptionTables

JOINT_KEYS = ("joint.stations", "joint.phase_error_deg")


def overrides(algorithm: type[Algorithm], member: str) -> bool:
    """Whether the class has a method or a flag of that name in the place of the base's."""
    owner = next(base for base in algorithm.__mro__ if member in vars(base))
    is_alike = callable(getattr(algorithm, member)) == callable(getattr(Algorithm, member))
    return owner not in Algorithm.__mro__ and is_alike


def takes_default_policy(algorithm: type[Algorithm]) -> bool:
    """On a frame clock, prices go by regret unless the algorithm writes its own messages."""
    return algorithm.schedule is Schedule.FRAMES and not overrides(algorithm, "message")


def most_turns(algorithm: type[Algorithm], tables: OptionTables, limit: int) -> int:
    has_cap = algorithm.schedule is Schedule.ALL_TO_ALL_INNER
    return min(limit, Icbf.max_outer.value_in(tables[Icbf.options_table])) if has_cap else limit


def keys_read_by(algorithm: type[Algorithm]) -> set[str]:
    """The options that it declares, and those of the defaults that it takes, as scenario keys."""
    options = [*declared_options(algorithm), LeanBf.predict]
    if takes_default_policy(algorithm):
        options += declared_options(RegretPolicy)
    if algorithm.schedule is Schedule.ALL_TO_ALL_INNER:
        options += [Icbf.max_inner, Icbf.max_outer]
    return {each.key for each in options} | set(JOINT_KEYS if algorithm.transmits_jointly else ())


def reads_any_option(algorithm: type[Algorithm]) -> bool:
    """A user's algorithm that declares no option may read any, from `self.options`."""
    tables = {option.table for option in declared_options(algorithm)}
    return not is_built_in(algorithm) and USERS_TABLE not in tables
