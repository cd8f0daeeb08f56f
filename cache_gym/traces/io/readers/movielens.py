"""MovieLens ratings: user, movie, rating and time. They are stored by user, and replayed by time."""

import re

from cache_gym.traces.io.tables.columns import looks_like_times
from cache_gym.traces.io.text.layout import Layout

NAMES = ("userId", "movieId", "rating", "timestamp")


def matches(layout: Layout, file_name: str) -> bool:
    """Whether the table has MovieLens's header or, without a header, its kinds of values."""
    if layout.names is not None or layout.width != len(NAMES):
        return layout.names == list(NAMES)
    users, movies, ratings, times = layout.sample()
    if layout.separator == "::" or file_name == "u.data":
        return True
    return (
        all(cell.isdigit() for cell in users + movies)
        and all(re.fullmatch(r"[1-5]([.,]0)?|[0-4][.,]5", rating) for rating in ratings)
        and looks_like_times(times)
        and not looks_like_times(users)
    )
