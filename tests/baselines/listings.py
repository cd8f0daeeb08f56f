"""Slow, literal transcriptions of each policy's listing. Each yields the configuration before every step."""

import math
from fractions import Fraction

import numpy as np


def top(scores, capacity, held):
    order = sorted(range(len(scores)), key=lambda file: (-scores[file], -held[file], file))
    return np.isin(np.arange(len(scores)), order[:capacity]).astype(float)


def project(point, capacity):
    """The projection on the capped simplex, by solving between the two breakpoints around its multiplier."""
    if np.clip(point, 0, 1).sum() <= capacity:
        return np.clip(point, 0, 1)
    marks = np.unique(np.concatenate([point, point - 1]))[::-1]
    sums = [np.clip(point - mark, 0, 1).sum() for mark in marks]
    return np.clip(point - np.interp(capacity, sums, marks), 0, 1)


def madow(shares, draw):
    cumulative = np.concatenate([[0], np.cumsum(shares)])
    return np.diff(np.ceil(cumulative - draw))


def on_demand(steps, n_files, capacity, rule):
    flat, cache, time = [file for step in steps for file in step], {}, 0

    def needed_at(file):
        return flat.index(file, time) if file in flat[time:] else math.inf

    victim_key = {
        "lru": lambda file: cache[file]["used"],
        "fifo": lambda file: cache[file]["admitted"],
        "lfu-resident": lambda file: (cache[file]["count"], cache[file]["used"]),
        "belady": lambda file: (-needed_at(file), -file),
    }[rule]
    for step in steps:
        yield np.isin(np.arange(n_files), list(cache)).astype(float)
        for file in step:
            if file not in cache:
                if len(cache) == capacity:
                    del cache[min(cache, key=victim_key)]
                cache[file] = {"admitted": time, "count": 0}
            cache[file]["used"] = time
            cache[file]["count"] += 1
            time += 1


def lfu(steps, n_files, capacity):
    counts, last, time = np.zeros(n_files), np.zeros(n_files), 0
    for step in steps:
        yield top(counts + last / (time + 1), capacity, np.zeros(n_files))
        for file in step:
            time += 1
            counts[file] += 1
            last[file] = time


def ftpl(steps, capacity, gammas, eta, discount=1, wait=0):
    """In exact fractions, so nothing overflows. `eta(t)` is the rate for slot t; `gammas` yields each step's γ."""
    counts, held, time, discount = None, None, 0, Fraction(discount)
    for step, gamma in zip(steps, gammas, strict=False):
        if counts is None:
            counts, held = [Fraction(0)] * len(gamma), np.zeros(len(gamma))
        if time == 0 or time + 1 > wait:
            rate = Fraction(eta(time + 1))
            held = top(
                [count + rate * Fraction(g) for count, g in zip(counts, gamma, strict=True)], capacity, held
            )
        yield held
        for file in step:
            time += 1
            counts = [discount * count for count in counts]
            counts[file] += time - discount * (time - 1)


def ftpl_in_floats(steps, capacity, gamma, eta, discount):
    counts, time = np.zeros(len(gamma)), 0
    for step in steps:
        yield np.isin(np.arange(len(gamma)), np.argsort(-(counts + eta(time + 1) * gamma))[:capacity])
        for file in step:
            time += 1
            counts *= discount
            counts[file] += time - discount * (time - 1)


def oga(steps, n_files, capacity, eta):
    shares = np.full(n_files, capacity / n_files)
    for step in steps:
        yield shares
        shares = project(shares + eta * np.bincount(step, minlength=n_files), capacity)


def oftrl(steps, capacity, forecasts):
    n_files = len(forecasts[0])
    counts, shares, error, regularisers = np.zeros(n_files), np.zeros(n_files), 0.0, []
    for step, forecast in zip(steps, forecasts, strict=False):
        total = sum(sigma for sigma, _ in regularisers)
        if total:
            shares = project(
                (counts + forecast + sum(sigma * y for sigma, y in regularisers)) / total, capacity
            )
        else:
            shares = top(counts + forecast, capacity, shares)
        yield shares
        x = np.bincount(step, minlength=n_files)
        before, error = error, error + ((x - forecast) ** 2).sum()
        regularisers.append(((math.sqrt(error) - math.sqrt(before)) / math.sqrt(capacity), shares))
        counts = counts + x


def oftpl(steps, capacity, forecasts, gamma):
    n_files = len(gamma)
    counts, held, error = np.zeros(n_files), np.zeros(n_files), 0.0
    for step, forecast in zip(steps, forecasts, strict=False):
        eta = 1.3 / math.sqrt(capacity) * math.log(n_files * math.e / capacity) ** -0.25 * math.sqrt(error)
        held = top(counts + forecast + eta * gamma, capacity, held)
        yield held
        x = np.bincount(step, minlength=n_files)
        error += np.abs(x - forecast).sum() ** 2
        counts = counts + x


def iawm_weights(losses):
    least = min(losses)
    epsilon = min(0.25, math.sqrt(2 * math.log(len(losses)) / least)) if least else 0.25
    weights = (1 - epsilon) ** np.asarray(losses, float)
    return weights / weights.sum()


def iawm(steps, experts, gumbel, period):
    losses = np.zeros(len(experts))
    for step, configurations in zip(steps, zip(*experts, strict=True), strict=True):
        yield configurations[np.argmax(np.log(iawm_weights(losses / period)) + gumbel)]
        losses += [len(step) - configuration[step].sum() for configuration in configurations]


def ogb(steps, n_files, capacity, eta, draws):
    """A share that has sunk to 0 goes on falling by what the projection takes from the others."""
    unclipped = np.full(n_files, capacity / n_files)
    for step in steps:
        yield top(unclipped - draws, capacity, np.zeros(n_files))
        requested = np.bincount(step, minlength=n_files)
        unclipped = np.where(requested, np.maximum(unclipped, 0) + eta * requested, unclipped)
        low, high = 0.0, unclipped.max()
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (
                (middle, high)
                if np.clip(unclipped - middle, 0, 1).sum() > capacity + 1e-12
                else (low, middle)
            )
        unclipped = np.minimum(unclipped - low, 1)


def follow_each_request(steps, n_files, listing):
    """`listing(requests)` yields the cached files after each request."""
    states = [[], *listing([file for step in steps for file in step])]
    starts = np.cumsum([0, *map(len, steps)])[:-1]
    return [np.isin(np.arange(n_files), states[start]).astype(float) for start in starts]


def sieve(requests, capacity):
    queue, visited, hand = [], set(), 0
    for file in requests:
        if file in queue:
            visited.add(file)
        else:
            if len(queue) == capacity:
                while queue[hand] in visited:
                    visited.remove(queue[hand])
                    hand = (hand + 1) % capacity
                del queue[hand]
                hand = hand if hand < len(queue) else 0
            queue.append(file)
        yield list(queue)


def arc(requests, capacity):
    t1, t2, b1, b2, target = [], [], [], [], 0

    def replace(in_b2):
        if t1 and (len(t1) > target or (in_b2 and len(t1) == target) or not t2):
            b1.append(t1.pop(0))
        else:
            b2.append(t2.pop(0))

    for file in requests:
        home = next((part for part in (t1, t2, b1, b2) if file in part), None)
        if home is b1:
            target = min(capacity, target + max(len(b2) / len(b1), 1))
            replace(False)
        elif home is b2:
            target = max(0, target - max(len(b1) / len(b2), 1))
            replace(True)
        elif home is None and len(t1) == capacity:
            t1.pop(0)
        elif home is None and len(t1) + len(t2) == capacity:
            if len(t1) + len(b1) == capacity:
                b1.pop(0)
            elif len(b1) + len(b2) == capacity:
                b2.pop(0)
            replace(False)
        if home is not None:
            home.remove(file)
        (t1 if home is None else t2).append(file)
        yield t1 + t2


def s3_fifo(requests, capacity):
    small, main, ghosts, hits, has_evicted = [], [], [], {}, False
    small_size = max(1, capacity // 10)

    def evict():
        while small and len(main) <= main_limit:
            file = small.pop(0)
            if hits[file] < 2:
                ghosts.append(file)
                del ghosts[: max(0, len(ghosts) - capacity * 9 // 10)]
                return
            hits[file] = 0
            main.append(file)
        while hits[main[0]]:
            hits[main[0]] = min(hits[main[0]], 3) - 1
            main.append(main.pop(0))
        main.pop(0)

    for file in requests:
        if file in small + main:
            hits[file] += 1
        else:
            was_ghost = file in ghosts
            ghosts[:] = [ghost for ghost in ghosts if ghost != file]
            if len(small + main) == capacity:
                has_evicted = True
                main_limit = capacity if len(main) <= capacity - small_size else 0
                evict()
            (main if was_ghost or (not has_evicted and len(small) >= small_size) else small).append(file)
            hits[file] = 0
        yield small + main


def most_hits_on_demand(requests, capacity):
    """The optimum of a cache that may also decline a missed file."""
    requests, cache, hits = list(requests), set(), 0
    upcoming, next_use = {}, [math.inf] * len(requests)
    for time in reversed(range(len(requests))):
        next_use[time], upcoming[requests[time]] = upcoming.get(requests[time], math.inf), time
    for time, file in enumerate(requests):
        hits += file in cache
        upcoming[file] = next_use[time]
        cache.add(file)
        if len(cache) > capacity:
            cache.remove(max(cache, key=upcoming.get))
    return hits
