"""webcachesim's text: time, key and size, with no header. Further columns may follow."""

import itertools

from cache_gym.traces.io.tables.columns import is_number, looks_like_times
from cache_gym.traces.io.text.layout import Layout

NAMES = ("time", "key", "size")


def may_match(layout: Layout) -> bool:
    """Whether there is no header, and the first and third columns could be times and sizes."""
    if layout.names is not None or layout.width < len(NAMES):
        return False
    times, _, sizes, *_ = layout.sample()
    return all(map(is_number, times)) and all(size.isdigit() for size in sizes)


def matches(layout: Layout, file_name: str) -> bool:
    """Whether three columns behave as times, keys and sizes, and not as users, items and times."""
    if not may_match(layout) or (layout.width > len(NAMES) and not file_name.endswith(".tr")):
        return False
    times, keys, sizes, *_ = layout.sample()
    if file_name.endswith(".tr"):
        return True
    steps = list(itertools.pairwise((len(whole), whole) for whole in (time.split(".")[0] for time in times)))
    if sum(before > after for before, after in steps) > 0.1 * len(steps) or looks_like_times(sizes):
        return False
    # A file mostly keeps its size. That tells the key from the size, and from a rating or a small time.
    size_of: dict[str, str] = {}
    kept = []
    for key, size in zip(keys, sizes, strict=True):
        if key in size_of:
            kept.append(size_of[key] == size)
        size_of[key] = size
    return sum(kept) > 0.6 * len(kept) if kept else layout.separator == " "
