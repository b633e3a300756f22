"""The PettingZoo environment, in which each station is an agent."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space, flatten, flatten_space
from pettingzoo import AECEnv

from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.source import Arrays, network_for, stored_draws
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.learning.episode import Decision, Episode, Pause, episode
from beamhaul.learning.spaces import Sizes
from beamhaul.results.result import Result
from bs_agent.algorithms import Schedule, View
from protocol.errors import InputError


class StationsEnv(AECEnv):  # type: ignore[misc]
    """An agent is selected when its station's schedule calls for an update."""

    metadata: ClassVar[dict[str, Any]] = {"name": "beamhaul_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        scenario: Scenario,
        arrays: Arrays | None,
        schedule: Schedule,
        message_size: int,
        price_per_byte: float,
        flat: bool,
    ) -> None:
        super().__init__()
        self.result: Result | None = None
        """Of the episode, once it is over."""
        self._scenario, self._arrays, self._schedule = scenario, arrays, schedule
        self._message_size, self._price_per_byte = message_size, price_per_byte
        self._draws = stored_draws(scenario, arrays)
        self._is_flat = flat
        self._seeds: np.random.Generator | None = None
        """It is made at the first reset, so that copies of an unseeded environment differ."""
        self._sizes = self._sizes_in(network_for(scenario, arrays))
        self.possible_agents = list(self._sizes)
        self._dictionaries = {a: each.observation_space() for a, each in self._sizes.items()}
        self.observation_spaces = {
            a: flatten_space(each) if flat else each for a, each in self._dictionaries.items()
        }
        self.action_spaces = {a: each.action_space() for a, each in self._sizes.items()}
        self.agents: list[str] = []
        self._episode: Episode | None = None
        self._seed = 0
        self._decisions: list[Decision] = []
        """The episode's so far. A copy repeats them, since a thread cannot be copied."""
        self._views: dict[str, View] = {}
        self._paid_bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_episode": self._episode is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _episode=None)
        if state["_episode"]:
            self._episode = self._begin()
            next(self._episode)
            for decision in self._decisions:
                self._episode.send(decision)

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def observe(self, agent: str) -> Any:
        seen = self._sizes[agent].observation(self.view(agent))
        return flatten(self._dictionaries[agent], seen) if self._is_flat else seen

    def view(self, agent: str) -> View | None:
        """What an algorithm's `update` would get, as of its last selection, or of the end."""
        return self._views.get(agent)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """A seed chooses the draw as in a sweep, and starts a random stream of later seeds."""
        self.close()
        if seed is None and not self._seeds and "seed" in self._scenario.model_fields_set:
            seed = self._scenario.seed
        if seed is not None or not self._seeds:
            self._seeds = np.random.default_rng(seed)
        self._seed = int(self._seeds.integers(1 << 31) if seed is None else seed)
        self._episode = self._begin()
        self._decisions, self._paid_bytes, self._views, self.result = [], 0, {}, None
        self.agents = list(self.possible_agents)
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0) for _ in range(2))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False) for _ in range(2))
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self._select(next(self._episode))

    def step(self, action: Any) -> None:
        if not (self._episode and self.agents):
            raise InputError("there is no episode under way; call reset() first")
        if self.result is not None:
            self._was_dead_step(action)
            return
        self._decisions.append(self._sizes[self.agent_selection].decision(action))
        running, self._episode = self._episode, None  # One that raises cannot go on.
        pause = running.send(self._decisions[-1])
        self._episode = running
        reward = pause.utility - self._price_per_byte * (pause.ip_bytes - self._paid_bytes)
        self._paid_bytes = pause.ip_bytes
        self._cumulative_rewards[self.agent_selection] = 0.0
        self.rewards = dict.fromkeys(self.agents, reward)
        self._accumulate_rewards()
        self._select(pause)

    def close(self) -> None:
        self._episode = None

    def _select(self, pause: Pause) -> None:
        if isinstance(pause.next, View):
            self.agent_selection: str = self.possible_agents[pause.next.station]
            self._views[self.agent_selection] = pause.next
            return
        self.result, self.agent_selection = pause.next, self.agents[0]
        self._views |= {self.possible_agents[view.station]: view for view in pause.last_views}
        ends = self.terminations if self.result.status == "failed" else self.truncations
        ends.update(dict.fromkeys(self.agents, True))

    def _begin(self) -> Episode:
        changes = {"seed": self._seed}
        if self._draws:
            used = self._draws.used
            changes["channels.draw"] = used[(self._seed - self._scenario.seed) % len(used)]
        scenario = load_scenario(self._scenario, changes)
        network = network_for(scenario, self._arrays)
        if self._sizes_in(network) != self._sizes:
            raise InputError(
                f"this draw has cells of {network.cell_sizes} users, unlike the first, but an "
                "agent's spaces cannot change; set channels.serving or channels.users_per_cell"
            )
        return episode(scenario, network, self._schedule, self._message_size > 0)

    def _sizes_in(self, network: Network) -> dict[str, Sizes]:
        if not network.shape.is_flat or self._scenario.modem:
            raise InputError(
                "the learning environments take one subband, users with one antenna, and no [modem]"
            )
        stations, users, antennas = network.h.shape
        message, has_demand = self._message_size, self._scenario.demand is not None
        return {
            f"station_{station}": Sizes(stations, users, own_users, antennas, message, has_demand)
            for station, own_users in enumerate(network.cell_sizes)
        }
