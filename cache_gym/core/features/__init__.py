"""What learners are told of the past: request features, followers, shortlists and shadow caches."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "requests")
