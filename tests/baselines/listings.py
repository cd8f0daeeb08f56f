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
