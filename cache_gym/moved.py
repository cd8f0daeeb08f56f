"""Keeps released import paths working after their code has moved. Nothing in the project uses these paths."""

import importlib
import importlib.abc
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and the modules that now hold its names. Paths start inside `cache_gym`.
_MODULES = {
    "envs.actions": "problem.actions",
    "envs.vector": "envs.cache",
    "evaluation.bounds": "problem.bounds",
    "evaluation.history": "policy.history",
    "evaluation.policy": "policy.base policy.protocols policy.lifecycle policy.stepping",
    "evaluation.problem": "problem.problem problem.capacity problem.periods problem.schedule",
    "evaluation.registry": "policy.registry",
    "evaluation.network": (
        "network.problem network.layouts network.specs network.topology network.matching "
        "network.optimum.search policy.network evaluation.network_replay"
    ),
    "evaluation.network.bounds": "network.bounds",
    "evaluation.network.hindsight": "network.optimum.hindsight",
    "evaluation.network.layouts": "network.layouts",
    "evaluation.network.matching": "network.matching",
    "evaluation.network.optimum": "network.optimum.search",
    "evaluation.network.policy": "policy.network policy.protocols",
    "evaluation.network.problem": "network.problem",
    "evaluation.network.replay": "evaluation.network_replay",
    "evaluation.network.result": "evaluation.network_result",
    "evaluation.network.specs": "network.specs",
    "evaluation.network.topology": "network.topology",
    "evaluation.studies": "studies",
    "evaluation.studies.reproduce": "studies.reproduce",
    "evaluation.studies.results": "studies.results",
    "evaluation.studies.sweep": "studies.sweep",
    "traces.fetch": "traces.io.fetch traces.io.download",
    "traces.options": "traces.io.options",
    "traces.reading": "traces.io.reading",
}

# Names that have left a module which is still there.
_NAMES = {
    "cache_gym.core.slots": {"Shelf": "cache_gym.core.slots:SlotCache"},
    "cache_gym.core.tournament": {
        "ERA": "cache_gym.core.tournament:BASE",
        "in_era": "cache_gym.core.tournament:at_exponent",
        "moment": "cache_gym.core.tournament:log_weight",
    },
    "baselines.libcachesim": {
        "ARC": "baselines:ARC",
        "S3FIFO": "baselines:S3FIFO",
        "Sieve": "baselines:Sieve",
    },
}


def renamed(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that `_NAMES` lists."""

    def find(name: str) -> Any:
        if name not in _NAMES[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new_name = _NAMES[module][name].partition(":")
        return getattr(importlib.import_module(home), new_name)

    return find


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports an old path as a module with the public names of the new ones."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = fullname.partition(".")
        if package != "cache_gym" or inner not in _MODULES:
            return None
        return ModuleSpec(fullname, self, is_package=any(old.startswith(f"{inner}.") for old in _MODULES))

    def exec_module(self, module: ModuleType) -> None:
        for home in _MODULES[module.__name__.removeprefix("cache_gym.")].split():
            names = vars(importlib.import_module(f"cache_gym.{home}"))
            vars(module).update(
                {
                    name: value
                    for name, value in names.items()
                    if not name.startswith("_") and not isinstance(value, ModuleType)
                }
            )


def forward_old_paths() -> None:
    """Let `import` find the old paths. It comes first, since an upgraded checkout may keep their empty folders."""
    sys.meta_path.insert(0, _Forwarder())
