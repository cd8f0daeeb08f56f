"""What the trainers share: their options, held-out requests, checkpoints and generated traffic."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "ppo")
