"""Finding the older parts of a rotated log."""

import re
from pathlib import Path

from cache_gym.errors import TraceError

_OLDER = r"(?:\.(?P<number>[0-9]{1,5})|[-._](?P<date>[0-9]{4}-?[0-9]{2}-?[0-9]{2}[-_0-9]*))(?:\.(?:gz|bz2|xz|zst|zip))?"


def rotated_files(path: Path | None) -> list[Path | None]:
    """A log and those that logrotate made of it, such as `NAME.2.gz` or `NAME-20240305`, oldest first."""
    if path is None:
        raise TraceError("rotated needs the path of the current log. Give that, or leave it out.")
    older: dict[tuple[int, str], Path] = {}
    for other in sorted(path.parent.iterdir()):
        if match := re.fullmatch(re.escape(path.name) + _OLDER, other.name):
            age = -int(match["number"] or 0), re.sub("[-_]", "", match["date"] or "")
            if age in older:
                raise TraceError(
                    f"{older[age].name} and {other.name} are the same part of the log. Remove one."
                )
            older[age] = other
    if not older and re.search(rf"{_OLDER}$", path.name):
        raise TraceError(
            "With rotated, give only the current log, such as access.log. The older ones are found."
        )
    return [*(older[age] for age in sorted(older)), path]
