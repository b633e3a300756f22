"""`sim` as an environment for reinforcement learning."""
