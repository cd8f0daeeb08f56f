"""`replay`: one policy over one trace, as fast as the policy allows."""

from typing import Any

import numpy as np

from cache_gym.evaluation.byte_tally import ByteTally, OneSizeTally
from cache_gym.evaluation.driver import Conditions, Scenario, checked_seed, timed_blocks
from cache_gym.evaluation.result import Result
from cache_gym.evaluation.tally import Tally
from cache_gym.network.pairs import Visits
from cache_gym.policy.capabilities import read_policy
from cache_gym.policy.lifecycle import training_share
from cache_gym.policy.network_stepping import NetworkServer, network_server
from cache_gym.policy.protocols import Policy
from cache_gym.policy.registry import make_policy, name_of
from cache_gym.policy.stepping import Serve, server, serves_blocks
from cache_gym.policy.without_prefetch import without_prefetch
from cache_gym.problem.actions import wants_whole_files
from cache_gym.problem.capacity import Capacity, capacity_on
from cache_gym.problem.costs import costs_of
from cache_gym.problem.periods import Periods, resolve_periods
from cache_gym.problem.problem import Problem
from cache_gym.problem.schedule import training_prefix
from cache_gym.progress import Progress
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.load import load_trace
from cache_gym.traces.trace import Trace


def replay(
    policy: str | Policy | type,
    trace: Any = DEFAULT_TRACE,
    capacity: Capacity | None = None,
    seed: int | None = 0,
    requests_per_step: Periods = 1,
    switch_cost: float = 0.0,
    *,
    action: str | None = None,
    train: int | float | str | None = None,
    progress: Progress | None = None,
    prefetch: bool = True,
    prefetch_cost: float = 0.0,
) -> Result:
    """Run a policy over a trace, with the same result as stepping `Cache-v0`.

    :param policy: an instance, a class, `name:option=value,...` or `module:Class`.
    :param trace: a `Trace`, a path, a generator spec or a sequence of file numbers.
    :param capacity: files, or a share of the catalogue (`0.01`, `"1%"`). By default 10%. For a trace with sizes,
        also bytes: `"100MB"`, `"1GiB"`, or `"1%B"` of the catalogue's.
    :param seed: seeds the policy, and the trace if it is generated.
    :param requests_per_step: requests between two updates, or a list of periods that repeats.
    :param switch_cost: the cost of fetching one file. The first configuration is free.
    :param action: an action mode of `Cache-v0`. By default coded policies cache parts of files;
        `"binary"` makes them cache whole ones.
    :param train: a prefix (requests, or a share) that is offered for training and not scored.
        By default none, unless the policy asks for one.
    :param progress: called now and then with the requests served and their total.
    :param prefetch: if false, run the policy as a real cache would: start empty, and load only files that miss.
    :param prefetch_cost: the further cost of loading a file that has not just missed, as the first fill does.
    """
    made = make_policy(policy)
    seed = checked_seed(seed)
    scenario = SingleCache(
        load_trace(trace, seed=seed),
        capacity,
        Conditions(requests_per_step, switch_cost, action, prefetch, prefetch_cost),
        train=training_share([made]) if train is None else train,
    )
    return scenario.play(scenario.player(policy, made), name_of(policy), seed, progress)


class SingleCache(Scenario):
    """One cache on one trace, of which the first `train` requests are set aside, and at most `length` are scored."""

    def __init__(
        self,
        trace: Trace,
        capacity: Capacity | None,
        conditions: Conditions,
        train: int | float | str,
        length: int | None = None,
    ) -> None:
        prefix = training_prefix(train, len(trace))
        self.name = trace.name
        self.conditions = conditions
        self.past = trace.requests[:prefix]
        self.scored = trace.requests[prefix:][:length]
        room, sizes = capacity_on(trace, capacity)
        self.capacity = room
        self.problem = Problem(
            n_files=trace.n_files,
            capacity=room,
            sizes=sizes,
            horizon=len(self.scored),
            requests_per_step=resolve_periods(conditions.requests_per_step),
            whole_files=wants_whole_files(conditions.action),
            **costs_of(conditions),
        )
        self._popularity = trace.popularity
        self._sizes = trace.sizes

    def _adapt(self, source: Any, made: Any) -> Any:
        if self.conditions.prefetch:
            return made
        return without_prefetch(made, name_of(source), self.problem.whole_files)

    def _serve_all(self, player: Any, progress: Progress | None) -> Tally:
        tally = self._new_tally(player)
        # Totals of hits do not say which files hit, and so how many bytes.
        count_hits = None if isinstance(tally, ByteTally) else read_policy(player).count_hits
        counted = None if count_hits is None else count_hits(self.scored, tally.marks, progress)
        if counted is None:
            serve = self._server(player)
            for start, ends in timed_blocks(self.problem, progress):
                requests = self.scored[start : start + ends[-1]]
                tally.add(requests, serve(requests, ends))
        else:
            tally.take_totals(self.scored, *counted)
        return tally

    def _server(self, player: Any) -> Serve:
        """A network policy that is its own server takes one cache as the network of one user."""
        action = self.conditions.action
        joint: Any = player
        problem: Any = getattr(player, "problem", None)
        if not isinstance(player, NetworkServer) or network_server(joint, problem, action) is not joint:
            return server(player, self.problem, action)
        return lambda requests, ends: player.serve(
            Visits.of(requests[:, None], player.problem.topology), ends
        )

    def _new_tally(self, player: Any) -> Tally:
        sizes = self._sizes
        if sizes is None:
            return Tally(self.problem, self._popularity)
        if self.problem.sizes is None and sizes.min() == sizes.max():
            return OneSizeTally(self.problem, self._popularity, sizes[0])
        return ByteTally(self.problem, self._popularity, sizes, self._first_fill(player, sizes))

    def _first_fill(self, player: Any, sizes: np.ndarray) -> float | None:
        """The bytes held at the start, if asking for them cannot disturb the policy."""
        capabilities = read_policy(player).capabilities
        if capabilities.on_demand or not capabilities.shows_contents or not serves_blocks(player):
            return None
        return None if self.conditions.action == "scores" else float(player.act() @ sizes.astype(np.float64))

    def _result(self, tally: Tally, **fields: Any) -> Result:
        return Result(capacity=self.problem.capacity, in_bytes=self.problem.sizes is not None, **fields)
