"""Finds policies, forecasters and trainers by name, through entry points that any package can add to."""

import functools
import importlib
import inspect
import json
import re
import sys
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from cache_gym.errors import CacheGymError, MissingExtraError, unknown
from cache_gym.policy.capabilities import read_policy
from cache_gym.policy.protocols import Policy
from cache_gym.specs import build, parse_spec, split_outside_brackets

_GROUPS = {"policy": "policies", "forecaster": "forecasters", "trainer": "trainers"}
_MODULE_AND_CLASS = re.compile(r":[\w.]++(?!=)")
_FILES = {
    ".zip": "model:path={0}",
    ".npz": "learned-decay:prior={0} or learned-ftpl:prior={0}",
    ".py": "{0}:CLASS, with the name of the policy's class.",
}


@runtime_checkable
class _Model(Protocol):
    """What a Stable-Baselines3 model looks like."""

    policy: Any
    predict: Any


@functools.cache
def registered(kind: str) -> dict[str, EntryPoint]:
    """The entry points of a kind ("policy", "forecaster" or "trainer"), by name."""
    found = entry_points(group=f"cache_gym.{_GROUPS[kind]}")
    return {point.name: point for point in sorted(found, key=lambda point: point.name)}


def find(kind: str, name: str) -> Callable[..., Any]:
    """The class or function behind a registered name, or behind `module:Class`."""
    known = registered(kind)
    module, _, attribute = name.partition(":")
    if attribute and module in known:
        option = f"path={attribute}" if module == "model" else f"{attribute}=VALUE"
        raise CacheGymError(f"In {name!r}, write the option as {option}.")
    if attribute:
        return _import_own(kind, module.removesuffix(".py"), attribute)
    if name not in known:
        raise unknown(kind, name, known)
    try:
        return known[name].load()
    except MissingExtraError:
        raise
    except (ImportError, AttributeError) as error:
        package = known[name].module.partition(".")[0]
        origin = getattr(sys.modules.get(package), "__file__", None) or "nowhere"
        raise CacheGymError(
            f"The {kind} {name!r} did not load: {error}. The name {package!r} was imported from {origin}; "
            "if that is not the package that provides it, rename or uninstall it."
        ) from error


def _import_own(kind: str, module: str, attribute: str) -> Callable[..., Any]:
    # A console script does not search the working folder, where a user's own module usually is.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))  # type: ignore[return-value]
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise CacheGymError(f"Cannot load the {kind} {module}:{attribute}: {error}.") from error


def _say_what_was_meant(spec: str) -> None:
    """Refuse a file's name, and several policies joined by commas, with the right way to write each."""
    known = registered("policy")
    if "=" not in spec and spec.partition(":")[0] not in known:
        for suffix, written in _FILES.items():
            if spec.lower().endswith(suffix):
                raise CacheGymError(f"{spec!r} is a file, not a policy. Write {written.format(spec)}")
    words = spec.split()
    if len(words) > 1 and all(word in known for word in words):
        raise CacheGymError(f"{spec!r} is several policies. Give each by itself: {json.dumps(words)}.")
    specs: list[str] = []
    for part in filter(None, split_outside_brackets(spec, ",")):
        if specs and "=" in part and part.partition(":")[0] not in known:
            specs[-1] += f",{part}"  # an option of the policy before
        else:
            specs.append(part)
    is_list = any(later.partition(":")[0] in known for later in specs[1:])
    if is_list or (spec.rstrip().endswith(",") and spec.rstrip(", ") in known):
        raise CacheGymError(
            f"In {spec!r}, a comma cannot separate policies. On the command line write -p {' '.join(specs)}, "
            f"and in a study or in Python {json.dumps(specs, ensure_ascii=False)}."
        )


def make(kind: str, source: Any, methods: tuple[str, ...], **options: Any) -> Any:
    """An object with `methods`, from a spec, a class or an instance."""
    if isinstance(source, str):
        if kind == "policy":
            _say_what_was_meant(source)
        name, written = parse_spec(source)
        made = build(name, find(kind, name), written | options)
    elif inspect.isclass(source):
        made = build(source.__name__, source, options)
    elif options:
        raise CacheGymError(f"Options such as {next(iter(options))!r} go with a {kind}'s name or class.")
    else:
        made = source
    missing = [method for method in methods if not callable(getattr(made, method, None))]
    if missing and isinstance(made, _Model):
        raise CacheGymError("To replay a Stable-Baselines3 model, wrap it: agents.SavedModel(model).")
    if missing:
        raise CacheGymError(f"{source!r} is not a {kind}: it lacks the methods {', '.join(missing)}.")
    try:
        inspect.signature(made.reset).bind(None, None)
    except TypeError:
        raise CacheGymError(
            f"{type(made).__name__}.reset must take two arguments, the second being the seed."
        ) from None
    return made


def make_policy(policy: str | Policy | type, **options: Any) -> Policy:
    """A policy from `name:option=value,...`, from `module:Class` or from a class. An instance is returned."""
    made = make("policy", policy, ("reset", "act", "observe"), **options)
    replaced = read_policy(made).has_stand_in
    return made if replaced is None else replaced.stand_in()


def name_of(source: object) -> str:
    """What to call a policy in a table: its spec as typed, or its class."""
    if isinstance(source, str):
        return source
    return source.__name__ if inspect.isclass(source) else type(source).__name__


def runs_only_our_code(source: object, made: object) -> bool:
    """Whether a policy, `made` from `source`, runs no code of a user's or of another package's."""
    is_ours = type(made).__module__.partition(".")[0] in ("baselines", "agents")
    return is_ours and isinstance(source, str) and not _MODULE_AND_CLASS.search(source)
