"""The slow twin of `learned-prefetch`'s step. The followers, the estimator and the eviction rules have their own."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pytest
import torch

from agents import LearnedPrefetch
from agents.decay.rules import RULES, lowest_candidate
from agents.prefetch.chance import BATCH, ODDS, ODDS_SCALE, WIDTH, Estimator, chance_of, learn
from cache_gym import Problem, load_trace
from cache_gym.core.features import followers
from cache_gym.core.features.followers import MISS, PLAIN_HIT, PREFETCH_HIT, Sign
from cache_gym.core.jit.compiled import inlined, kernel
from cache_gym.core.jit.draws import new_stream

FOUND, ADMIT, VICTIM, INSERT, LOWEST = range(5)
found, admit, victim, insert = (
    inlined(getattr(RULES, name)) for name in ("found", "admit", "victim", "insert")
)


@kernel
def decay_rule(rule, cache, state, number, limit):
    if rule == FOUND:
        found(cache, state, number)
    elif rule == ADMIT:
        admit(cache, state, number)
    elif rule == INSERT:
        insert(cache, state, number)
    elif rule == VICTIM:
        return victim(cache, state, number)
    else:
        return lowest_candidate(cache, state, limit)
    return 0


@kernel
def note_served(state, file, outcome):
    followers.note_served(state, np.uint32(file), outcome)


@kernel
def name_followers(state, slot_of, period):
    return followers.name_followers(state, slot_of, period)


@kernel
def describe(state, file, out):
    followers.describe_trail(state, file, out, 16)
    followers.describe_traffic(state, out, 21)


@kernel
def chance(estimator, inputs):
    return chance_of(estimator, inputs, estimator.hidden[0])


@kernel
def learn_batch(estimator, count, stream, rate):
    learn(estimator, 0, count, stream, rate)


@dataclass
class Lesson:
    time: int
    file: int
    was_last: bool = False


class Twin:
    def __init__(self, problem, seed):
        fresh = LearnedPrefetch(guard=False)
        fresh.reset(problem, seed)
        self.problem, self.state, self.cache = problem, fresh.learner.prefetching, fresh.learner._decay.cache
        self.slots, self.followers = self.state.decay.slots, self.state.followers
        self.window = 15 + problem.longest_step
        self.history, self.lessons, self.settled, self.named_at = [], [], 0, {}
        self.deadlines = {}  # of the unused prefetches, by slot, oldest first
        self.kinds, self.kind_of = defaultdict(lambda: (0, 0.0)), {}
        self.gain = self.foreseen = self.came = self.credit = 0.0
        self.admitted = 1.0

    def rule(self, rule, number=0, limit=0.0):
        return decay_rule(rule, self.cache, self.state.decay, np.uint32(number), limit)

    def put(self, file, slot):
        if self.cache.files[slot] < self.problem.n_files:
            self.cache.slot_of[self.cache.files[slot]] = -1
        self.cache.files[slot], self.cache.slot_of[file] = file, slot
        self.deadlines.pop(slot, None)

    def overdue(self, time):
        return next((slot for slot, deadline in self.deadlines.items() if deadline <= time), -1)

    def serve(self, file):
        time, slot = len(self.history), int(self.cache.slot_of[file])
        self.rule(*((ADMIT, file) if slot < 0 else (FOUND, slot)))
        outcome = MISS if slot < 0 else PREFETCH_HIT if self.deadlines.pop(slot, None) else PLAIN_HIT
        foreseen = self.note(file, outcome)
        self.slots.weight[slot] = 1 - self.share_saved(file, foreseen)  # −1 is the missed file's row
        if outcome == MISS:
            empty = np.flatnonzero(self.cache.files == self.problem.n_files)
            slot = int(empty[0]) if len(empty) else self.overdue(time)
            if slot < 0:
                slot = self.rule(VICTIM, file)
                self.admitted += foreseen * ((slot >= 0) - self.admitted) / 256
            if slot >= 0:
                self.put(file, slot)
                self.rule(INSERT, slot)
        self.cache.status["time"] += 1

    def note(self, file, outcome):
        named_at = self.named_at.pop(file, -math.inf)
        foreseen = len(self.history) - named_at < self.window
        for lesson in self.lessons[self.settled :]:
            lesson.was_last |= (lesson.file, lesson.time) == (file, named_at)
        if foreseen and outcome != PLAIN_HIT:
            self.foreseen = self.foreseen * 1023 / 1024 + 1
            self.gain = self.gain * 1023 / 1024 + (outcome == PREFETCH_HIT)
        note_served(self.followers, file, outcome)
        self.history.append(file)
        return foreseen

    def share_saved(self, file, foreseen):
        count = self.history.count(file)
        if count > 1:
            seen, rate = self.kinds[self.kind_of[file]]
            seen = min(seen + 1, 512)
            self.kinds[self.kind_of[file]] = seen, rate + (foreseen - rate) / (seen + 1)
            own_rate = abs(self.followers.trails["foreseen_rate"][file])
            self.kind_of[file] = (min(int(4 * own_rate), 3), foreseen, count > 2, count > 5)
        else:
            self.kind_of[file] = sum(
                self.state.decay.past.context["new_run"][0] > run for run in (1, 4, 16, 64)
            )
        return min(0.9, self.kinds[self.kind_of[file]][1] * self.gain / (self.foreseen + 16)) * (
            self.gain > 8
        )

    def settle(self):
        for lesson in self.lessons[self.settled :]:
            if len(self.history) - lesson.time < self.window:
                break
            came = lesson.file in self.history[lesson.time :]
            stored = self.state.estimator.lessons[self.settled]
            stored["came"], stored["weight"] = came, 0.2 if came and not lesson.was_last else 1
            self.came += (max(came, 1e-9) - self.came) / 32
            self.settled += 1
            early = (100_000 / (100_000 + self.settled)) ** 2
            self.credit += 0.25 + 2.75 * early
            if self.credit >= BATCH:
                self.credit -= BATCH
                learn_batch(self.state.estimator, self.settled, self.state.stream, 2.5e-3 + 2.5e-3 * early)

    def ask(self, file, signs):
        inputs = self.state.estimator.inputs[len(self.lessons)]
        self.lessons.append(Lesson(len(self.history), file))
        inputs[:16] = signs
        describe(self.followers, file, inputs)
        counts = [self.history.count(one) for one in (file, self.history[-1])]
        rate = min(signs[Sign.PATTERN_RATE], np.float32(0.99)).item()
        inputs[25:] = [
            math.log2(1 + self.history[::-1].index(file)) / 16,
            *(math.log2(count) / 8 for count in counts),
            min(counts) / max(counts),
            self.came,
            1,
            math.log(rate / (1 - rate)) / 4,
        ]
        return chance(self.state.estimator, inputs)

    def end_step(self, next_period):
        self.settle()
        time, fetch_price = len(self.history), self.problem.switch_cost
        price = fetch_price + self.problem.prefetch_cost
        self.followers.context["occasions"] = 2 if self.gain > 8 else 1
        count = name_followers(self.followers, self.cache.slot_of, next_period)
        self.named_at |= dict.fromkeys(
            np.flatnonzero(self.followers.trails["named_at"] == time).tolist(), time
        )
        for file, signs in zip(self.followers.files[:count].tolist(), self.followers.signs, strict=False):
            if signs[Sign.PATTERN_RATE] < 0.03 + 0.15 * price / (1 + fetch_price):
                continue
            likely = self.ask(file, signs)
            gain = likely * (1 + self.admitted * fetch_price) - price
            held = (4 + (1 - likely) * (self.window + 48)) * float(
                self.state.decay.past.context["per_unit"][0]
            )
            if gain <= 0:
                continue
            slot = self.overdue(time) if self.overdue(time) >= 0 else self.rule(LOWEST, limit=gain / held)
            if slot >= 0:
                self.put(file, slot)
                self.deadlines[slot] = time + self.window + 48
                self.gain -= price
                self.slots.times[slot], self.slots.stale[slot] = time, False
                self.slots.weight[slot], self.slots.indices[slot] = 1, likely / held


@pytest.mark.parametrize(
    ("spec", "capacity", "periods", "switch_cost", "prefetch_cost"),
    [
        ("runs:n_files=300,groups=40", 20, 1, 0, 0.5),
        ("loops:n_files=200,turn=3,skip=0.2", 30, (4, 2), 0.1, 0.2),
        ("loops:n_files=40", 2, 1, 0, 0),
    ],
)
def test_every_configuration_is_the_twins(spec, capacity, periods, switch_cost, prefetch_cost):
    trace = load_trace(f"{spec},length=1500")
    problem = Problem(trace.n_files, capacity, len(trace), periods, switch_cost, prefetch_cost=prefetch_cost)
    policy, twin = LearnedPrefetch(guard=False), Twin(problem, seed=2)
    policy.reset(problem, 2)
    lengths = np.resize(problem.periods, len(trace))
    ends = lengths.cumsum()
    prefetches = 0
    for step, requests in enumerate(np.split(trace.requests, ends[ends < len(trace)])):
        prefetches += policy.serve(requests, np.array([len(requests)])).prefetches.sum()
        for file in requests.tolist():
            twin.serve(file)
        twin.end_step(lengths[(step + 1) % len(lengths)])
        assert np.array_equal(policy.slot_cache.contents, twin.cache.files), step
    assert prefetches > 20


def test_the_estimators_chances_and_gradient_equal_torchs():
    rng = np.random.default_rng(0)
    estimator = Estimator.untrained(1, rng)
    estimator.weights[WIDTH:] = rng.normal(0, 0.3, (2, WIDTH))
    estimator.inputs[:] = rng.random(WIDTH)
    estimator.lessons["came"], estimator.lessons["weight"] = 0, 0.2
    weights, inputs = torch.tensor(estimator.weights, requires_grad=True), torch.tensor(estimator.inputs[0])
    logit = torch.relu(inputs @ weights[:WIDTH]) @ weights[WIDTH] + inputs @ weights[WIDTH + 1]
    expected = torch.sigmoid(logit + ODDS_SCALE * inputs[ODDS])
    (-BATCH * 0.2 * torch.log(1 - expected)).backward()
    assert chance(estimator, estimator.inputs[0]) == pytest.approx(expected.item(), abs=1e-5)
    learn_batch(estimator, 1, new_stream(0, 0), 1e-3)
    np.testing.assert_allclose(estimator.gradient, weights.grad, atol=1e-3)
