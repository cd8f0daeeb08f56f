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
    :param trained_on: the `signature` of each trace that it is known to have been trained on.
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
    :param inherits_network_form: True if `for_network` comes from a base class, and would ignore this one.
    """

    capabilities: Capabilities
    steps_itself: bool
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


def read_policy(policy: Any) -> Members:
    """Read a policy or its class. This is the one place that looks for optional members.

    What a base class promises about its decisions, such as a regret bound, does not pass to a subclass that
    overrides those decisions.
    """
    classes = (policy if isinstance(policy, type) else type(policy)).__mro__

    def distance(name: str) -> float:
        """How many classes up a member is defined."""
        elsewhere = len(classes) if hasattr(policy, name) else math.inf
        return next((steps for steps, owner in enumerate(classes) if name in vars(owner)), elsewhere)

    def method(name: str, within: float = len(classes)) -> Any:
        return getattr(policy, name) if distance(name) <= within else None

    decides = min(len(classes), *map(distance, ("act", "observe", "serve", "advance")))
    logs_writes = hasattr(policy, "advance")  # its base's server then plays whatever it logs
    declared = getattr(policy, "capabilities", None)
    declares = isinstance(declared, Capabilities)
    if not isinstance(declared, Capabilities):
        declared = Capabilities()
    capabilities = dataclasses.replace(
        declared,
        offline=bool(getattr(policy, "offline", declared.offline)),
        trains=declared.trains or distance("fit") < (distance("capabilities") if declares else math.inf),
        training_share=getattr(policy, "training_share", declared.training_share),
        network=getattr(policy, "network", None) is True or declared.network,
        on_demand=declared.on_demand and distance("capabilities") <= decides,
        sizes=declared.sizes and distance("capabilities") <= decides,
        deterministic=declared.deterministic and distance("capabilities") <= min(decides, distance("reset")),
        silent_users=getattr(policy, "silent_users", None) is True
        or (declared.silent_users and distance("capabilities") <= min(decides, distance("_learn"))),
        static=declared.static and distance("capabilities") <= decides,
    )
    return Members(
        capabilities=capabilities,
        steps_itself=overrides(policy, "act", "observe"),
        inherits_network_form=distance("for_network") > 0,
        check=method("check_problem"),
        report=method("report"),
        regret_bound=method("regret_bound", within=decides),
        for_network=method("for_network"),
        server=method("server", within=min(distance("act"), distance("observe")) if logs_writes else 0),
        count_hits=method("count_hits", within=decides) if declares else None,
        stand_in=method("stand_in", within=decides) if declares else None,
        plan_steps=method("plan_steps", within=decides) if declares else None,
        bound_without_prefetch=method("bound_without_prefetch", within=decides),
        on_demand_form=method("on_demand_form", within=decides) if declares else None,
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
