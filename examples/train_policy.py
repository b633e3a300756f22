"""Train a beamforming policy of four numbers through `beamhaul.env`, by the cross-entropy method.

It starts as a matched filter with equal powers, and learns how much to trust the prices that reach
it over a slow and lossy backhaul. It needs `pip install 'beamhaul[learning]'`.

    python examples/train_policy.py [GENERATIONS]
"""

import sys

import numpy as np

import beamhaul

SCENARIO = {
    "backhaul": {"delay_ms": 5, "loss": 0.05},
    "budget": {"turns": 12},
}
CANDIDATES, ELITE, DRAWS = 20, 5, 8
TEST_SEEDS = range(10_000, 10_100)


def act(weights, seen):
    """Beams [own user, antenna] from one station's observation."""
    log_loading, price_exponent, share_exponent, gain_exponent = weights
    channels = seen["channels"] @ [1, 1j]
    own = seen["own"] @ channels
    prices = (seen["prices"] + 1e-9) ** (1 + price_exponent / 4)
    cost = (channels.T * prices) @ channels.conj() + 10 ** (3 + log_loading) * np.eye(own.shape[1])
    aims = np.linalg.solve(cost, own.T).T
    aims /= np.linalg.norm(aims, axis=1, keepdims=True)

    sinr = seen["wanted"] / (seen["outside"] + seen["own"] @ seen["leakage"])
    shares = np.log1p(sinr + 1e-9) ** share_exponent * np.linalg.norm(own, axis=1) ** gain_exponent
    return aims * np.sqrt(shares / shares.sum())[:, None]


def mean_reward(env, weights, seeds):
    """Of a step, which here is the sum rate in bit/s/Hz."""
    rewards = []
    for seed in seeds:
        env.reset(seed=seed)
        while env.result is None:
            env.step(act(weights, env.observe(env.agent_selection)))
            rewards.append(env.rewards["station_0"])
    return np.mean(rewards)


def main(generations=20):
    env, random = beamhaul.env(SCENARIO), np.random.default_rng(0)
    weights, spread = np.zeros(4), np.ones(4)
    before = mean_reward(env, weights, TEST_SEEDS)
    for generation in range(generations):
        seeds = range(generation * DRAWS, (generation + 1) * DRAWS)
        candidates = weights + spread * random.standard_normal((CANDIDATES, len(weights)))
        scores = [mean_reward(env, each, seeds) for each in candidates]
        elite = candidates[np.argsort(scores)[-ELITE:]]
        weights, spread = elite.mean(axis=0), elite.std(axis=0) + 0.1
        print(f"generation {generation + 1}: {max(scores):.1f} with {weights.round(2)}", flush=True)
    after = mean_reward(env, weights, TEST_SEEDS)
    print(f"On {len(TEST_SEEDS)} unseen draws: {before:.1f} bit/s/Hz before, {after:.1f} after.")
    return before, after


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
