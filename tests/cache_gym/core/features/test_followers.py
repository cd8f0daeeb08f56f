"""The slow twin of the follower features, which the shortlist's tests use too; and the bound on the history."""

import math
from collections import defaultdict

import numpy as np
import pytest

from cache_gym import ShortlistEnv, Trace, load_trace
from cache_gym.core.features import followers
from cache_gym.core.features.followers import FOLLOWER_FEATURES, MISS, Followers, Reach
from cache_gym.core.jit.compiled import kernel


class SlowFollowers:
    """Keeps the whole history, and searches it."""

    def __init__(self, longest_period, reach=(4, 1, 1)):
        self.window, self.reach, self.step_start = 15 + longest_period, Reach(*reach), 0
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
        reach, signs, seen = self.reach.places - 1 + period, {}, set()
        for now, then, source in self.sources():
            after = self.history[then + 1 : now][:reach]
            for file in dict.fromkeys(after):
                if file in seen or file in self.history[now + 1 :]:
                    continue
                seen.add(file)
                if self.namings[file] and not self.is_named(file):
                    self.move(("named_rate", file), False)
                    self.namings[file] = []
                self.namings[file].append(time)
                if file not in cached:
                    signs[file] = self.signs_of(file, now, then, source, after.index(file) + 1, reach, period)
        self.step_start = time
        return signs

    def sources(self):
        """Each request whose followers count, an earlier one for its file, and the kind of that pair."""
        latest = len(self.history) - 1
        earlier = [time for time in range(latest) if self.history[time] == self.history[latest]][::-1]
        found = [
            (latest, then, min(number, 2)) for number, then in enumerate(earlier[: self.reach.occasions])
        ]
        for now in list(range(self.step_start, latest + 1))[::-1][1 : self.reach.leaders]:
            if (then := self.before(now)) is not None and self.before(now + 1) != then + 1:
                found.append((now, then, 3))
        return found

    def signs_of(self, file, now, then, source, place, reach, period):
        history = self.history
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
        pattern += (file in after_once, since, len(self.namings[file]) > 1, source)
        self.promises.append((len(history), file, pattern))
        count, rate = self.patterns[pattern]
        return {
            "follows": 1 / (1 + source),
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


@kernel
def end_step(state, requests, slot_of, period):
    for file in requests:
        followers.note_served(state, np.uint32(file), MISS)
    return followers.name_followers(state, slot_of, period)


@pytest.mark.parametrize("period", [1, 5])
@pytest.mark.parametrize("reach", [Reach(2, 4, 1), Reach(4, 2, 3)])
def test_a_wider_reach_equals_the_twin(reach, period):
    requests = load_trace("loops:n_files=60,turn=3,skip=0.2,length=400").requests
    slot_of = np.where(np.arange(60) % 4, -1, 0).astype(np.int32)
    fast, slow = Followers.empty(60, 15, np.array([period]), reach), SlowFollowers(period, reach)
    sources = set()
    for step in requests.reshape(-1, period):
        count = end_step(fast, step, slot_of, period)
        for file in step.tolist():
            slow.note(file, missed=True, prefetched=False)
        expected = slow.name(set(range(0, 60, 4)), period)
        assert fast.files[:count].tolist() == list(expected)
        for signs, twins in zip(fast.signs, expected.values(), strict=False):
            np.testing.assert_allclose(signs, [float(twins[name]) for name in FOLLOWER_FEATURES], atol=1e-5)
            sources.add(twins["follows"])
    assert len(sources) > 1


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
