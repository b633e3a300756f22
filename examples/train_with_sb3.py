"""Train one policy for all stations with Stable-Baselines3's PPO.

It needs `pip install 'beamhaul[learning]' stable-baselines3`.

    python examples/train_with_sb3.py [STEPS]
"""

import sys

import gymnasium
import numpy as np

import beamhaul

SCENARIO = {
    "network": {"model": "iid", "stations": 3, "users_per_cell": 1, "antennas": 2, "snr_db": 20},
    "backhaul": {"delay_ms": 5, "loss": 0.05},
    "budget": {"turns": 12},
}
TEST_SEEDS = range(10_000, 10_200)


class SharedPolicy(gymnasium.Env):
    """To a library for one agent, each step is that of the station whose turn it is.

    The policy sees the other cells' prices and gains, and what its own user gets. It chooses a
    power, and how far to steer away from the users who ask for it.
    """

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (6,))
    action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,))

    def __init__(self):
        self.stations = beamhaul.env(SCENARIO)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.stations.reset(seed=seed)
        return self._observation(), {}

    def step(self, action):
        seen = self.stations.last()[0]
        channels, is_own = seen["channels"] @ [1, 1j], seen["own"][0] > 0
        others, prices = channels[~is_own], seen["prices"][~is_own]
        cost = 10 ** (3 * action[0]) * (others.T * prices) @ others.conj() / 1e2
        aim = np.linalg.solve(cost + np.eye(len(cost)), channels[is_own][0])
        self.stations.step(aim[None] / np.linalg.norm(aim) * np.sqrt(min(1 + action[1], 1)))
        _, _, terminated, truncated, _ = self.stations.last()
        reward = self.stations.rewards["station_0"]
        return self._observation(), reward, terminated, truncated, {}

    def _observation(self):
        seen = self.stations.last()[0]
        is_other = seen["own"][0] == 0
        gains = (seen["channels"] ** 2).sum(axis=(1, 2))
        numbers = [seen["prices"][is_other], gains[is_other], gains[~is_other], seen["outside"]]
        return np.log10(np.concatenate(numbers) + 1e-6).astype(np.float32)


def mean_reward(act, seeds=TEST_SEEDS):
    """Of a step, which here is the sum rate in bit/s/Hz."""
    env, rewards = SharedPolicy(), []
    for seed in seeds:
        (seen, _), is_over = env.reset(seed=seed), False
        while not is_over:
            seen, reward, terminated, truncated, _ = env.step(act(seen))
            rewards.append(reward)
            is_over = terminated or truncated
    return np.mean(rewards)


def main(steps=50_000):
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    copies = VecNormalize(make_vec_env(SharedPolicy, n_envs=4, seed=0), norm_obs=False)
    model = PPO("MlpPolicy", copies, n_steps=256, gamma=0.8, seed=0, device="cpu")

    def act(seen):
        return model.predict(seen, deterministic=True)[0]

    before = mean_reward(act)
    model.learn(steps)
    after = mean_reward(act)
    print(f"On {len(TEST_SEEDS)} unseen draws: {before:.1f} bit/s/Hz before, {after:.1f} after.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
