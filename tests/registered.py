"""The registered policies, grouped by what they declare, for the suites that run every one."""

import importlib.util

import pytest

from cache_gym.policy.capabilities import capabilities_of
from cache_gym.policy.registry import find, registered

CAPABILITIES = {name: capabilities_of(find("policy", name)) for name in registered("policy")}
ACTING = [name for name, can in CAPABILITIES.items() if can.shows_contents and name != "model"]
"""Those that can step an environment, and need no file."""

needs_libcachesim = pytest.mark.skipif(
    importlib.util.find_spec("libcachesim") is None, reason="needs the libcachesim extra"
)
