"""What learners are told of the past: each request's features, and the files that tend to follow it."""

from cache_gym.core.features.requests import FEATURE_NAMES, LIMIT, N_FEATURES, Column, Past, describe

__all__ = ["FEATURE_NAMES", "LIMIT", "N_FEATURES", "Column", "Past", "describe"]
