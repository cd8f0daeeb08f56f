"""The slow twin of the follower features, which the shortlist's tests use too; and the bound on the history."""

import math
from collections import defaultdict

import numpy as np

from cache_gym import ShortlistEnv, Trace
from cache_gym.core.features import followers
from cache_gym.core.features.followers import FOLLOWER_FEATURES, Followers


class SlowFollowers:
    """Keeps the whole history, and searches it."""

    def __init__(self, longest_period, least=4):
        self.window, self.least = 15 + longest_period, least
        self.history, self.promises = [], []
        self.namings = defaultdict(list)  # since each file's last request, without a break
        self.means = defaultdict(float)
        self.patterns = defaultdict(lambda: (0, 0.2))
        self.flags = {}

    def before(self, time):
        """The last request before `time` for the same file."""
        if time is None:
            return None
        return max((t for t in range(time) if self.history[t] == self.history[time]), default=None)

    def is_named(self, file):
        return bool(self.namings[file]) and len(self.history) - self.namings[file][-1] < self.window

    def move(self, key, value, pace=1 / 3):
        self.means[key] += pace * (value - self.means[key])

    def note(self, file, missed, prefetched):
        foreseen = self.flags[file] = self.is_named(file)
        if self.namings.pop(file):
            self.move(("named_rate", file), foreseen)
        self.move(("foreseen_rate", file), foreseen)
        if (missed or prefetched) and file in self.history:
            self.move("foreseen_share_8", foreseen, 1 / 8)
            self.move("foreseen_share_256", foreseen, 1 / 256)
        if self.history and (then := self.before(len(self.history) - 1)) is not None:
            self.move(("lead_record", self.history[-1]), self.history[then + 1] == file)
        self.history.append(file)
        self.last = {"last_missed": missed, "last_hit_prefetch": prefetched}

    def name(self, cached, period):
        """The features of each uncached follower, nearest first."""
        time = len(self.history)
        while self.promises and time - self.promises[0][0] >= self.window:
            made, file, pattern = self.promises.pop(0)
            count, rate = self.patterns[pattern]
            count = min(count + 1, 256)
            self.patterns[pattern] = count, rate + ((file in self.history[made:]) - rate) / (count + 1)
        then, reach, signs = self.before(time - 1), self.least - 1 + period, {}
        after = [] if then is None else self.history[then + 1 : time - 1][:reach]
        for file in dict.fromkeys(after):
            if self.namings[file] and not self.is_named(file):
                self.move(("named_rate", file), False)
                self.namings[file] = []
            self.namings[file].append(time)
            if file not in cached:
                signs[file] = self.signs_of(file, then, after.index(file) + 1, reach, period)
        return signs

    def signs_of(self, file, then, place, reach, period):
        history, now = self.history, len(self.history) - 1
        latest = [self.before(now - back) for back in range(1, min(8, now) + 1)]
        agreement = sum(time is not None and abs(time - then) <= 8 for time in latest)
        same = [history[now - back] == history[then - back] for back in range(1, min(8, then) + 1)]
        same_run = [*same, False].index(False)
        once = self.before(then)
        twice = self.before(once)
        after_once = [] if once is None else history[once + 1 : then][: reach + 2]
        after_twice = [] if twice is None else history[twice + 1 : once][: reach + 2]
        since = file in history[then + place + 1 :]
        pattern = (min(4, math.ceil(math.log2(place))), math.ceil(agreement / 3), same_run > 0, once is None)
        pattern += (file in after_once, since, len(self.namings[file]) > 1)
        self.promises.append((now + 1, file, pattern))
        count, rate = self.patterns[pattern]
        return {
            "follows": 1,
            "nearness": 1 / place,
            "nearness_in_steps": 1 / math.ceil(place / period),
            "agreement": agreement / 8,
            "same_run": same_run / 8,
            "same_previous": same_run > 0,
            "led_before": once is not None,
            "followed_before": file in after_once,
            "same_place_before": file in after_once and after_once.index(file) + 1 == place,
            "followed_twice_before": file in after_twice,
            "requested_since": since,
            "was_new": self.before(then + place) is None,
            "lead_gap": math.log2(now - then) / 20,
            "lead_record": self.means["lead_record", history[now]],
            "pattern_rate": rate,
            "pattern_count": count / (count + 16),
        }

    def describe(self, file, signs):
        """All the columns that are about followers."""
        namings = self.namings[file]
        return {
            **signs.get(file, dict.fromkeys(FOLLOWER_FEATURES, 0)),
            "named_lately": 4 / (4 + len(self.history) - namings[-1]) if namings else 0,
            "named_run": min(len(namings), 8) / 8 * self.is_named(file),
            "named_rate": self.means["named_rate", file],
            "was_foreseen": self.flags[file],
            "foreseen_rate": self.means["foreseen_rate", file],
            **self.last,
            **{name: self.means[name] for name in ("foreseen_share_8", "foreseen_share_256")},
        }


def test_the_history_is_bounded_by_the_capacity_alone():
    lengths = [len(Followers.empty(5, capacity, np.array([1])).history) for capacity in (1, 2**14, 2**14 + 1)]
    assert lengths == [2**20, 2**20, 2**21]


def test_a_request_that_has_left_the_history_has_no_followers(monkeypatch):
    monkeypatch.setattr(followers, "history_length", lambda capacity: 64)

    def wrong_and_right(n_files):
        env = ShortlistEnv(Trace(list(range(n_files)) * 4), 4, shortlist=8)
        (_, info), truncated, counts = env.reset(seed=0), False, np.zeros(2, int)
        while not truncated:
            rows, _, _, truncated, info = env.step(np.zeros(8))
            named = env.listed_files()[rows[:, env.feature_names.index("follows")] > 0]
            counts += np.bincount((named - info["served"]) % n_files < 4, minlength=2)
        return counts.tolist()

    assert wrong_and_right(50)[0] == 0 < wrong_and_right(50)[1]
    assert wrong_and_right(63) == wrong_and_right(64) == wrong_and_right(70) == [0, 0]
