"""`cache-gym train cache` with its defaults, for three training seeds."""

import tempfile
import time
from pathlib import Path

from public import main, show

from agents.per_file.train_cache import train_cache


def training(_: Path) -> None:
    rows = []
    for seed in range(3):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            comparison = train_cache([], Path(folder) / "agent.zip", seed=seed)
            rows.append(
                [seed, round(time.perf_counter() - began), *(runs.row()["hit_ratio"] for runs in comparison)]
            )
    headers = ["training seed", "seconds", "trained", *(runs.policy for runs in comparison[1:])]
    show("Hit ratio on 5 unseen episodes of the default trace", headers, rows)


if __name__ == "__main__":
    main(__doc__, {"training": training})
