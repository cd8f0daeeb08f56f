"""Keeps released import paths working after their code has moved. Nothing in the project uses these paths."""

import importlib
import importlib.abc
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each package: its old modules, and the modules that now hold their names.
_MODULES = {
    "cache_gym": {
        "core.compiled": "core.jit.compiled",
        "core.heap": "core.structures.heap",
        "core.intrinsics": "core.jit.intrinsics",
        "core.queues": "core.structures.queues",
        "core.served": "core.structures.served",
        "core.slots": "core.structures.slots",
        "core.tournament": "core.ranking.tournament",
        "core.weighed_queues": "core.structures.weighed_queues",
        "envs.actions": "problem.actions",
        "envs.counts": "envs.shared.counts",
        "envs.parallel": "envs.bipartite.parallel",
        "envs.vector": "envs.cache.env",
        "evaluation.bounds": "problem.bounds",
        "evaluation.history": "policy.history",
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
        "evaluation.network.result": "evaluation.result",
        "evaluation.network.specs": "network.specs",
        "evaluation.network.topology": "network.topology",
        "evaluation.network_result": "evaluation.result",
        "evaluation.policy": "policy.base policy.protocols policy.lifecycle policy.stepping",
        "evaluation.problem": "problem.problem problem.capacity problem.schedule",
        "evaluation.registry": "policy.registry",
        "evaluation.studies": "studies",
        "evaluation.studies.reproduce": "studies.reproduce",
        "evaluation.studies.results": "studies.results",
        "evaluation.studies.sweep": "studies.sweep",
        "evaluation.watcher": "progress",
        "traces.fetch": "traces.io.download.movielens traces.io.download.files",
        "traces.options": "traces.io.options",
        "traces.reading": "traces.io.account",
    },
    "baselines": {
        "agent": "support.as_agent",
        "from_agent": "support.as_policy",
        "on_demand": "support.on_demand",
    },
    "agents": {
        "model": "models.saved",
        "model_file": "models.files",
        "train_cache": "per_file.train_cache",
        "train_network": "per_file.train_network",
    },
}

# For each released module: its old names, and where each is now.
_NAMES = {
    "cache_gym.core.intrinsics": {"prefetch": "cache_gym.core.jit.intrinsics:preload"},
    "cache_gym.core.slots": {"Shelf": "cache_gym.core.structures.slots:SlotCache"},
    "cache_gym.core.tournament": {
        "ERA": "cache_gym.core.ranking.tournament:BASE",
        "in_era": "cache_gym.core.ranking.tournament:at_exponent",
        "moment": "cache_gym.core.ranking.tournament:log_weight",
    },
    "baselines.libcachesim": {name: f"baselines:{name}" for name in ("ARC", "S3FIFO", "Sieve")},
}


def names_from(old: str, *inner: str) -> Callable[[str], Any]:
    """The `__getattr__` of a released module. It finds renamed names, and those of its `inner` modules."""

    def find(name: str) -> Any:
        if name in _NAMES.get(old, {}):
            home, _, new_name = _NAMES[old][name].partition(":")
            return getattr(importlib.import_module(home), new_name)
        for module in () if name.startswith("__") else inner:
            if name in (names := vars(importlib.import_module(f"{old}.{module}"))):
                return names[name]
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return find


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports an old path as a module with the public names of the new ones."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._homes = {f"{package}.{old}": homes.split() for old, homes in _MODULES[package].items()}

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname not in self._homes:
            return None
        return ModuleSpec(
            fullname, self, is_package=any(old.startswith(f"{fullname}.") for old in self._homes)
        )

    def exec_module(self, module: ModuleType) -> None:
        for home in self._homes[module.__name__]:
            for name, value in vars(importlib.import_module(f"{self._package}.{home}")).items():
                if not name.startswith("_") and not isinstance(value, ModuleType):
                    setattr(module, name, value)
        vars(module)["__getattr__"] = names_from(module.__name__)


def forward_old_paths(package: str) -> None:
    """Let `import` find a package's old paths. Each calls this itself, since a stranger's may have its name.

    The finder comes first, since an upgraded checkout may keep the empty folders of old paths.
    """
    sys.meta_path.insert(0, _Forwarder(package))
