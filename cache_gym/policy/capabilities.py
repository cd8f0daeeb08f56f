"""What a policy can do. Built-in policies declare it, and `read_policy` works it out for any other class."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Capabilities:
    """A policy's attribute `capabilities`.

    :param offline: it is handed the future, through `foresee(requests)`.
    :param trains: it takes a training prefix, through `fit(prefix)`.
    :param training_share: the share of the trace that it asks for as that prefix.
    :param fractional: it caches parts of files, unless the problem wants whole ones.
    :param sizes: it takes a capacity in bytes, with `problem.sizes`.
    :param network: it steers all the caches of a network together. Any other policy is copied to each cache.
    :param on_demand: it starts empty, and loads only files that have just missed.
    :param shows_contents: `act` works, so that it can step an environment or be an expert.
    :param seedable: a seed repeats its run.
    :param least_capacity: the smallest cache that it runs.
    :param trained_on: the `training_marks` of the traces that it is known to have been trained on.
    :param static: its configuration never changes.
    :param hides_future: it is `offline` only to hand the trace to an environment, and decides from the past alone.
    :param deterministic: it ignores the seed, so a comparison runs it once on a fixed trace.
    :param bounds_prefetches: its `regret_bound` counts the price of its prefetches.
    :param silent_users: as a network policy, it knows that −1 in a table of requests means no request.
    """

    offline: bool = False
    trains: bool = False
    training_share: float = 0.0
    fractional: bool = False
    sizes: bool = False
    network: bool = False
    on_demand: bool = False
    shows_contents: bool = True
    seedable: bool = True
    least_capacity: int = 1
    trained_on: tuple[str, ...] = ()
    static: bool = False
    hides_future: bool = False
    deterministic: bool = False
    bounds_prefetches: bool = False
    silent_users: bool = False

    @property
    def reads_future(self) -> bool:
        """Whether it decides from requests to come, and so is a yardstick and no rival."""
        return self.offline and not self.hides_future

    def words(self) -> list[str]:
        """The capabilities that differ from the usual ones, for a table."""
        words = {
            "on demand": self.on_demand,
            "offline": self.offline,
            "trains": self.trains,
            "fractional": self.fractional,
            "sizes": self.sizes,
            "network": self.network,
            "replay only": not self.shows_contents,
            "not seedable": not self.seedable,
            f"C >= {self.least_capacity}": self.least_capacity > 1,
        }
        return [word for word, applies in words.items() if applies]


class Members(NamedTuple):
    """A policy's capabilities, and its optional methods. Each is None if it is absent or must not be used.

    :param steps_itself: True if `act` or `observe` is overridden, so that replay may not call `serve` directly.
    :param logs_what_it_serves: False if `serve` is overridden after `advance`, whose log would then ignore it.
    :param inherits_network_form: True if `for_network` comes from a base class, and would ignore this one.
    """

    capabilities: Capabilities
    steps_itself: bool
    logs_what_it_serves: bool
    inherits_network_form: bool
    check: Callable[..., None] | None
    report: Callable[..., Any] | None
    regret_bound: Callable[..., Any] | None
    for_network: Callable[..., Any] | None
    server: Callable[..., Any] | None
    count_hits: Callable[..., Any] | None
    stand_in: Callable[..., Any] | None
    plan_steps: Callable[..., Any] | None
    bound_without_prefetch: Callable[..., Any] | None
    on_demand_form: Callable[..., Any] | None
    live_form: Callable[..., Any] | None


# Members that a subclass can override without changing what its base class decides.
_HARMLESS = {
    "capabilities",
    "report",
    "check_problem",
    "for_network",
    "regret_bound",
    "bound_without_prefetch",
}
_HARMLESS |= {"offline", "training_share", "silent_users", "_abc_impl"}
# Those that decide what is cached without going through an eviction policy's rules.
_CONTENTS = ("act", "observe", "serve", "advance", "_fill", "_start", "_configuration")


class _Ancestry:
    """Where a policy's members are defined: at 0 in its own class, and further up from there."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._classes = (policy if isinstance(policy, type) else type(policy)).__mro__
        attributes = {} if isinstance(policy, type) else getattr(policy, "__dict__", {})
        self._patched = {name for name, value in attributes.items() if self._replaces_code(name, value)}
        self.furthest = len(self._classes)

    def _replaces_code(self, name: str, value: Any) -> bool:
        return callable(value) and any(callable(vars(owner).get(name)) for owner in self._classes)

    def distance(self, *names: str) -> float:
        """That of the nearest of these members. It is −1 for a method replaced on the instance."""
        if self._patched.intersection(names):
            return -1
        for steps, owner in enumerate(self._classes):
            if any(name in vars(owner) for name in names):
                return steps
        return self.furthest if any(hasattr(self._policy, name) for name in names) else math.inf

    def last_change(self) -> float:
        """The distance of the nearest override that could change what a base class decides."""
        if self._patched - _HARMLESS:
            return -1
        for steps, owner in enumerate(self._classes):
            own = {name for name in vars(owner) if not name.startswith("__")} - _HARMLESS
            bases = self._classes[steps + 1 :]
            inherited = [vars(base)[name] for base in bases for name in own & vars(base).keys()]
            if not all(getattr(member, "__isabstractmethod__", False) for member in inherited):
                return steps
        return self.furthest

    def method(self, name: str, within: float = math.inf) -> Any:
        """An optional method, unless it is defined further up than `within`."""
        return getattr(self._policy, name) if self.distance(name) <= min(within, self.furthest) else None


def read_policy(policy: Any) -> Members:
    """Read a policy or its class. This is the one place that looks for optional members.

    What a base class promises about its decisions, such as a regret bound, does not pass to a subclass that
    overrides any member on which they could depend.
    """
    ancestry = _Ancestry(policy)
    distance, method = ancestry.distance, ancestry.method
    decides = min(ancestry.last_change(), distance("act", "observe", "serve", "advance"))
    logs_writes = hasattr(policy, "advance")  # its base's server then plays whatever it logs
    declared = getattr(policy, "capabilities", None)
    declares = isinstance(declared, Capabilities)
    if not isinstance(declared, Capabilities):
        declared = Capabilities()
    declared_at = distance("capabilities") if declares else math.inf
    knows_contents = declared_at <= distance(*_CONTENTS)
    capabilities = dataclasses.replace(
        declared,
        offline=bool(getattr(policy, "offline", declared.offline)),
        trains=declared.trains or distance("fit") < declared_at,
        training_share=getattr(policy, "training_share", declared.training_share),
        network=getattr(policy, "network", None) is True or declared.network,
        on_demand=declared.on_demand and knows_contents,
        sizes=declared.sizes and declared_at <= distance("act", "observe", "serve", "advance"),
        deterministic=declared.deterministic and declared_at <= decides,
        silent_users=getattr(policy, "silent_users", None) is True
        or (
            declared.silent_users and declared_at <= distance("act", "observe", "serve", "advance", "_learn")
        ),
        static=declared.static and knows_contents,
    )
    return Members(
        capabilities=capabilities,
        steps_itself=overrides(policy, "act", "observe"),
        logs_what_it_serves=logs_writes and distance("advance") <= distance("serve"),
        inherits_network_form=distance("for_network") > 0,
        check=method("check_problem"),
        report=method("report"),
        regret_bound=method("regret_bound", within=decides),
        for_network=method("for_network"),
        server=method("server", within=distance("act", "observe") if logs_writes else 0),
        count_hits=method("count_hits", within=decides) if declares else None,
        stand_in=method("stand_in", within=decides) if declares else None,
        plan_steps=method("plan_steps", within=decides) if declares else None,
        bound_without_prefetch=method("bound_without_prefetch", within=decides),
        on_demand_form=method("on_demand_form", within=decides) if declares else None,
        live_form=method("live_form", within=decides) if declares else None,
    )


def overrides(instance: object, *methods: str) -> bool:
    """Whether any of these methods is not the one that its furthest base class defines."""
    for name in methods:
        defined = [vars(owner)[name] for owner in type(instance).__mro__ if name in vars(owner)]
        if not defined or getattr(getattr(instance, name), "__func__", None) is not defined[-1]:
            return True
    return False


def capabilities_of(policy: Any) -> Capabilities:
    """What a policy, or a class with its default options, can do."""
    return read_policy(policy).capabilities


def combined(*parts: Any) -> Capabilities:
    """The capabilities of a policy that runs these others, and hands them the future or the prefix."""
    each = [capabilities_of(part) for part in parts]
    return Capabilities(
        offline=any(own.offline for own in each),
        hides_future=any(own.offline for own in each) and not any(own.reads_future for own in each),
        trains=any(own.trains for own in each),
        training_share=max(own.training_share for own in each),
        seedable=all(own.seedable for own in each),
        least_capacity=max(own.least_capacity for own in each),
        trained_on=tuple(signature for own in each for signature in own.trained_on),
    )
