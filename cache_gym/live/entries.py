"""The keys and values of a live cache, in the slots that its policy chooses.

No code of the user's runs under the lock. Keys are hashed and compared before it is taken, in buckets that are never
changed, only replaced. What leaves the cache is held by a local name until the lock is given up.
"""

import functools
import operator
import os
import threading
import weakref
from collections import OrderedDict, deque
from collections.abc import Callable
from typing import Any

from cache_gym.live.engine import ADMIT, HIT, LEFT_OUT, OFFER, REMOVE, Engine
from cache_gym.live.recording import Recording


class Entry:
    """A key with its value. `slot` is set when it is cached."""

    __slots__ = ("expires", "hash", "key", "slot", "value")
    slot: int

    def __init__(self, key: Any, key_hash: int, value: Any, expires: Any) -> None:
        self.key = key
        self.hash = key_hash
        self.value = value
        self.expires = expires


Bucket = tuple[Entry, ...]


def _match(bucket: Bucket, key: Any) -> Entry | None:
    for entry in bucket:
        if entry.key is key or entry.key == key:
            return entry
    return None


class Entries:
    """The policy hears of a miss when its value is stored.

    `hits` and `misses` count the requests since it was cleared. `flights` is for the calls in flight, by key, and is
    replaced by a clearing or a fork.
    """

    def __init__(
        self, engine: Engine, ttl: Any, timer: Callable[[], Any], recording: Recording | None
    ) -> None:
        self._engine = engine
        self._ttl = ttl
        self._timer = timer
        self._recording = recording
        # The garbage collector may run a finalizer at any point, and that may use the cache. Its changes then wait.
        self._lock = threading.RLock()
        self._is_changing = False
        self._postponed: deque[Callable[[], object]] = deque()
        self._operate = engine.start()
        self._buckets: dict[int, Bucket] = {}
        self._by_slot: OrderedDict[int, Entry] = OrderedDict()  # oldest store first
        self._first_expiry: Any = None  # no entry expires before it
        self.hits = self.misses = 0
        self.flights: dict[Any, Any] = {}
        _EVERY.add(self)

    def peek(self, key: Any) -> Entry | None:
        """A key's entry. This is no request."""
        bucket = self._buckets.get(hash(key))
        entry = None if bucket is None else _match(bucket, key)
        return entry if self._ttl is None else self._unless_expired(entry)

    def _unless_expired(self, entry: Entry | None) -> Entry | None:
        now = self.expire()
        return entry if entry is not None and now < entry.expires else None

    def request(self, key: Any) -> Entry | None:
        """A key's entry, as a request.

        A hit takes no lock. If another thread has just given the slot away, the policy credits the wrong key with it.
        """
        bucket = self._buckets.get(hash(key))
        entry = None if bucket is None else bucket[0] if bucket[0].key == key else _match(bucket, key)
        if self._ttl is not None:
            entry = self._unless_expired(entry)
        if entry is None:
            self.misses += 1
        else:
            self.hits += 1
            self._operate(HIT, entry.slot)
        if self._recording is not None:
            self._recording.note_request(key, missed=entry is None)
        return entry

    def note_store(self, key: Any) -> None:
        """Before a store that may follow no miss."""
        if self._recording is not None:
            self._recording.note_store(key)

    def store(self, key: Any, value: Any, flights: object = None, keep: bool = False) -> Any:
        """Cache a value, and return it.

        :param flights: for a call's result, the table that the call was in. The policy may then decline the value,
            and nothing is stored if the cache has been cleared since.
        :param keep: if the key has a value, return that instead.
        """
        key_hash = hash(key)
        new = Entry(key, key_hash, value, None if self._ttl is None else self.expire() + self._ttl)
        while True:
            bucket = self._buckets.get(key_hash)
            old = None if bucket is None else _match(bucket, key)
            if keep and old is not None:
                return old.value
            with self._lock:
                if self._is_changing:
                    self._postponed.append(functools.partial(self.store, key, value, flights, keep))
                    return value
                self._is_changing = True
                try:
                    if flights is not None and flights is not self.flights:
                        break
                    if self._buckets.get(key_hash) is not bucket:
                        continue
                    if old is None:
                        new.slot = self._operate(ADMIT if flights is None else OFFER, key_hash)
                    else:
                        new.slot = self._operate(HIT, old.slot)
                    _left = None if new.slot == LEFT_OUT else self._put(new)
                    break
                finally:
                    self._is_changing = False
        if self._postponed:
            self._catch_up()
        return value

    def _put(self, new: Entry) -> Entry | None:
        """Returns the entry that had the slot."""
        left = self._by_slot.pop(new.slot, None)
        if left is not None:
            self._unlist(left)
        self._by_slot[new.slot] = new
        others = self._buckets.get(new.hash)
        self._buckets[new.hash] = (new,) if others is None else (*others, new)
        if self._first_expiry is None:
            self._first_expiry = new.expires
        return left

    def _unlist(self, entry: Entry) -> None:
        bucket = self._buckets.get(entry.hash, ())
        if len(bucket) > 1:
            self._buckets[entry.hash] = tuple(filter(functools.partial(operator.is_not, entry), bucket))
        elif entry in bucket:
            del self._buckets[entry.hash]

    def remove(self, entry: Entry) -> bool:
        """Returns whether the entry was still cached."""

        def change() -> bool:
            if self._by_slot.get(entry.slot) is not entry:
                return False
            self._unlist(entry)
            del self._by_slot[entry.slot]
            self._operate(REMOVE, entry.slot)
            return True

        return self._changed(change) is not False

    def clear(self) -> None:
        """Drop every entry, and all that the policy knows."""
        operate = self._engine.start()

        def change() -> object:
            left = self._by_slot, self._buckets, self.flights
            self._operate = operate
            self._buckets = {}
            self._by_slot = OrderedDict()
            self._first_expiry = None
            self.flights = {}
            self.hits = self.misses = 0
            return left

        self._changed(change)

    def _changed(self, change: Callable[[], object]) -> object:
        """What `change` returns under the lock; or None, if it has to wait."""
        with self._lock:
            if self._is_changing:
                self._postponed.append(lambda: self._changed(change))
                return None
            self._is_changing = True
            try:
                outcome = change()
            finally:
                self._is_changing = False
        self._catch_up()
        return outcome

    def _catch_up(self) -> None:
        while True:
            try:
                change = self._postponed.popleft()
            except IndexError:
                return
            change()

    def expire(self) -> Any:
        """Drop the entries whose time is up, and return the time. Only for a cache with a `ttl`."""
        now = self._timer()
        while (expiry := self._first_expiry) is not None and not now < expiry:
            oldest: Any = self._changed(self._note_oldest)
            if oldest is None or now < oldest.expires:
                break
            self.remove(oldest)
        return now

    def oldest(self) -> Any:
        """The entry that was stored longest ago, or None."""
        if self._ttl is not None:
            self.expire()
        return self._changed(self._note_oldest)

    def _note_oldest(self) -> Entry | None:
        oldest = next(iter(self._by_slot.values()), None)
        self._first_expiry = None if oldest is None else oldest.expires
        return oldest

    def __len__(self) -> int:
        if self._ttl is not None:
            self.expire()
        return len(self._by_slot)

    def listed(self) -> list[Entry]:
        """The entries now, oldest store first."""
        now = None if self._ttl is None else self.expire()
        entries: Any = self._changed(lambda: list(self._by_slot.values()))
        if entries is None:
            entries = list(self._by_slot.values())
        return entries if now is None else [entry for entry in entries if now < entry.expires]

    def after_fork(self) -> None:
        """The thread that held the lock is gone, and may have left a change half made."""
        self._lock = threading.RLock()
        self.flights = {}
        if self._is_changing:
            self._is_changing = False
            self.clear()


_EVERY: "weakref.WeakSet[Entries]" = weakref.WeakSet()


def _after_fork() -> None:
    for entries in list(_EVERY):
        entries.after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
