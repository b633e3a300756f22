"""The ladder of cooperation as a sweep: every scheme, at several latencies."""

from collections.abc import Mapping
from typing import Any

from beamhaul.experiments.sweeps.design import Design
from beamhaul.inputs.channels.source import stored_draws
from beamhaul.inputs.scenario.backhaul import LinkSection
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.ladder import LATENCY
from bs_agent.algorithms.registry import BUILT_IN, baselines, plain
from protocol.errors import InputError
from protocol.links.conditions import Conditions

SCHEMES = "selfish,lean-bf,central-bf,joint-bf,central-joint"
DRAWS = 4
SCENARIO = {
    "name": "21 urban sectors, fair rates, users at walking pace",
    "utility": "proportional-fair",
    "network": {"model": "uma"},
    "motion": {"speed_kmh": 3, "duration_ms": 300, "warmup_ms": 150, "sample_ms": 4},
    "backhaul": {"delay_ms": 10},
}
_LATENCIES_MS = (1, 10, 50)


class Ladder(Design):
    def __post_init__(self) -> None:
        scenario, schemes = self.scenario, self.algorithms
        if not any(each.schedule.uses_backhaul for each in schemes):
            raise InputError("a ladder needs an algorithm that uses the backhaul, such as lean-bf")
        names = [*baselines(scenario.backhaul.within_site == "free"), "no-interference"]
        added = [BUILT_IN[name] for name in names if BUILT_IN[name] not in map(plain, schemes)]
        # A solver far away is of little use unless it predicts channels, so every scheme does.
        if scenario.is_timed and "predict" not in vars(scenario)["lean"].model_fields_set:
            self.scenario = load_scenario(scenario, {"lean.predict": True})
        self._own_ms = own_ms = _conditions(scenario).delay_ms
        if not any(key.startswith(("backhaul.", "link.")) for key in self.asked_vary):
            latencies_ms = {*_LATENCIES_MS, int(own_ms) if own_ms % 1 == 0 else own_ms}
            self.asked_vary = {**self.asked_vary, LATENCY: sorted(latencies_ms)}
        if self.asked_draws is None:
            stored = stored_draws(scenario, self.arrays)
            self.asked_draws = min(len(stored.used), DRAWS) if stored else DRAWS
        self.algorithms, self.asked_runtime = [*added, *schemes], self.asked_runtime or "sim"
        super().__post_init__()
        own = _backhaul(scenario)
        self.own_backhaul = [n for n, each in enumerate(self.scenarios) if _backhaul(each) == own]

    def scenario_at(self, values: Mapping[str, Any]) -> Scenario:
        """Unless it is the scenario's own, every hop has just the delay that the panel names."""
        panel = super().scenario_at(values)
        if values.get(LATENCY, self._own_ms) == self._own_ms:
            return panel
        jitter = {"jitter_ms": values.get("backhaul.jitter_ms", 0.0)}
        links = panel.link
        if links or panel.backhaul.graph_file:  # They may give hops delays of their own.
            everywhere = LinkSection.model_validate(jitter | {"delay_ms": values[LATENCY]})
            timed = [link for link in links if link.start_ms or link.end_ms]
            links = [*(link for link in links if link not in timed), everywhere, *timed]
        backhaul = panel.backhaul.model_copy(update=jitter | {"delay_trace": None})
        return panel.model_copy(update={"backhaul": backhaul, "link": links})


def _conditions(scenario: Scenario) -> Conditions:
    return Conditions(**scenario.backhaul.changes())


def _backhaul(scenario: Scenario) -> tuple[object, ...]:
    """Equal for two scenarios whose backhauls are the same, however they are written."""
    rest = scenario.backhaul.model_dump(exclude={"profile", *vars(Conditions())})
    return _conditions(scenario), rest, scenario.link
