import copy
import gc
import threading
import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, seed_test

import beamhaul
from examples import train_policy, train_with_sb3
from tests.support import textbook
from tests.support.runs import simulate

BROKEN = {
    "network.users_per_cell": [2, 0, 3, 1],
    "backhaul": {"delay_ms": 2, "jitter_ms": 1, "loss": 0.2},
    "fault": [{"kind": "crash", "station": 2, "at_ms": 9, "duration_ms": 12}],
    "budget": {"time_ms": 200},
    "stop.epsilon": 0.01,
}
DEMAND = {"demand.files_per_s": 100, "motion": {"speed_kmh": 3, "duration_ms": 40}}


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ({}, {}),
        (BROKEN, {"message_size": 2, "price_per_byte": 0.01, "schedule": "all-to-all"}),
        (DEMAND, {"schedule": beamhaul.Schedule.FRAMES}),
        ({}, {"schedule": "local", "flat": True}),
    ],
)
def test_it_passes_pettingzoos_tests(scenario, keys):
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Its advice on style.
        api_test(beamhaul.env(scenario, **keys), num_cycles=30)
        seed_test(lambda: beamhaul.env(scenario, **keys), num_cycles=30)


def policy(directions, prices, heard):
    return directions / np.sqrt((1 + prices.sum() + abs(heard).sum()) * max(len(directions), 1))


@pytest.mark.parametrize("message_size", [0, 1])
@pytest.mark.parametrize("world", [BROKEN, DEMAND], ids=["faults", "demand"])
@pytest.mark.parametrize("its_schedule", ["round-robin", "all-to-all-inner", "frames"])
def test_a_policy_gives_the_same_run_as_an_algorithm(its_schedule, world, message_size):
    class Policy(beamhaul.Algorithm):
        name, schedule, said = "policy", beamhaul.Schedule(its_schedule), None

        def update(self, view):
            self.said = np.float32([view.outside.sum() / 1e3])
            payloads = [got.payload for got in view.inbox.values() if got.payload is not None]
            heard = np.array(payloads if message_size else [], float)
            return policy(view.cell.directions, view.prices, heard)

    if message_size:
        Policy.message = lambda self, view, peer: self.said if peer else None

    env = beamhaul.env(world, schedule=its_schedule, message_size=message_size, price_per_byte=2)
    env.reset(seed=5)
    for agent in env.agent_iter():
        seen, _, terminated, truncated, _ = env.last()
        if terminated or truncated:
            env.step(None)
            continue
        beams = policy(
            env.view(agent).cell.directions, seen["prices"], seen.get("inbox", np.zeros(0))
        )
        action = {"beams": np.stack([beams.real, beams.imag], axis=-1)}
        if message_size:
            action |= {"message": [seen["outside"].sum() / 1e3], "send_to": [0, 1, 1, 1]}
        env.step(action)
    result = simulate(world | {"seed": 5}, Policy)
    assert result.updates > 3
    assert env.result.user_rates == pytest.approx(result.user_rates, rel=1e-9)
    assert env.result.backhaul.by_link == result.backhaul.by_link


def test_the_reward_is_the_utility_on_the_air_less_the_price_of_the_bytes():
    network = textbook.random_network(1)
    env = beamhaul.env({"budget.turns": 7}, channels=network, price_per_byte=0.5)
    env.reset()
    rewards = []
    while env.result is None:
        env.step(env.action_space(env.agent_selection).sample())
        rewards.append(env.rewards["station_1"])
    utilities = env.result.objective_history[1:]
    assert utilities[-1] == pytest.approx(textbook.objective(network, env.result.beams))
    assert sum(rewards) == pytest.approx(sum(utilities) - 0.5 * env.result.backhaul.ip_bytes)
    assert all(env.truncations.values())


def matched(view):
    aims = view.cell.directions * view.cell.reachable[:, None]
    return aims / max(np.linalg.norm(aims), 1e-9)


def play(env, policy, seed=None):
    env.reset(seed=seed)
    rewards = []
    while env.result is None:
        env.step(policy(env.view(env.agent_selection)))
        rewards.append(env.rewards["station_0"])
    return rewards


@pytest.mark.parametrize("utility", ["proportional-fair", "sum-rate"])
@pytest.mark.parametrize("schedule", ["round-robin", "frames"])
def test_starving_users_never_pays(utility, schedule):
    def only_the_strongest(view):
        beams, best = 0 * view.sent.beams, np.argmax(view.cell.gains * view.cell.reachable)
        beams[best] = view.cell.directions[best] * 0.01
        return beams

    scenario = DEMAND | {"utility": utility, "network.snr_db": 12, "motion.duration_ms": 150}
    env = beamhaul.env(scenario, schedule=schedule)
    everyone, few, nobody = (
        sum(play(env, policy, seed=2))
        for policy in (matched, only_the_strongest, lambda view: 0 * view.sent.beams)
    )
    assert everyone > few >= nobody


def test_a_policy_that_settles_earns_more_than_one_that_never_does():
    env, random = beamhaul.env(), np.random.default_rng(0)
    restless = play(env, lambda view: textbook.gaussian(random, *view.sent.beams.shape), seed=1)
    settled = play(env, matched, seed=1)
    assert len(settled) == len(restless) == 100
    assert sum(settled) > 2 * sum(restless)


@pytest.mark.parametrize("ending", [{"budget.turns": 6}, {"stop.epsilon": 0.1}])
def test_an_episode_ends_in_a_truncation_with_what_the_stations_then_see(ending):
    env = beamhaul.env(ending)
    play(env, matched, seed=1)
    assert all(env.truncations.values())
    assert not any(env.terminations.values())
    beams = np.vstack([env.observe(agent)["beams"] @ [1, 1j] for agent in env.agents])
    assert abs(beams) / abs(beams).max() == pytest.approx(
        abs(env.result.beams) / abs(env.result.beams).max(), abs=1e-6
    )


@pytest.mark.parametrize("seeds", [[5, 6, 7, 8], [None] * 4])
def test_copies_see_networks_of_their_own(seeds):
    original, networks = beamhaul.env({"network.stations": 2}), set()
    for seed in seeds:
        env = copy.deepcopy(original)
        for episode in range(10):
            env.reset(seed=None if episode else seed)
            networks.add(env.last()[0]["channels"].tobytes())
    assert len(networks) == 40


def test_a_copy_in_the_middle_of_an_episode_goes_on_alike():
    env = beamhaul.env(BROKEN)
    env.reset(seed=3)
    for _ in range(3):
        env.step(matched(env.view(env.agent_selection)))
    both = env, copy.deepcopy(env)
    for each in both:
        while each.result is None:
            each.step(matched(each.view(each.agent_selection)))
    assert both[0].result == both[1].result


def test_the_wrapper_for_one_agent_is_a_gymnasium_environment_that_rewards_steering():
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        check_env(train_with_sb3.SharedPolicy(), skip_render_check=True)
    blunt, careful = (
        train_with_sb3.mean_reward(lambda _, care=care: [care, 0], range(10)) for care in (-1, 1)
    )
    assert careful > 1.5 * blunt


def test_seeds_choose_a_files_draws_as_in_a_sweep():
    h = textbook.gaussian(np.random.default_rng(0), 3, 1, 2, 2)
    settings = {"channels.axes": "draw,station,user,antenna"}
    env = beamhaul.env(channels={"h": h, "noise": 1}, settings=settings)
    for seed, draw in enumerate((0, 1, 2, 0), start=1):
        env.reset(seed=seed)
        assert env.last()[0]["channels"] @ [1, 1j] == pytest.approx(h[draw, 0])


def test_a_bad_action_is_refused_and_the_episode_goes_on():
    env = beamhaul.env()
    with pytest.raises(beamhaul.InputError, match="reset"):
        env.step(None)
    env.reset()
    for action in (np.zeros((5, 5)), np.full((5, 5, 2), np.nan), None, {"message": [1]}, "x"):
        with pytest.raises(beamhaul.InputError, match="action"):
            env.step(action)
    env.step(np.ones((5, 5), complex))
    assert env.agent_selection == "station_1"


def test_no_thread_outlives_its_episode():
    before = set(threading.enumerate())
    env = beamhaul.env()
    for _ in range(3):
        env.reset()
    threads = set(threading.enumerate()) - before
    del env
    gc.collect()
    for thread in threads:
        thread.join(60)
    assert threads
    assert not any(thread.is_alive() for thread in threads)


@pytest.mark.long
def test_the_example_ends_above_where_it_began():
    before, after = train_policy.main(generations=3)
    assert after > 1.2 * before
