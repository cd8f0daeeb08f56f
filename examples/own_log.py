"""Compare policies on your own log: python examples/own_log.py [FILE]

Without a file, it writes a small web server log to read.
"""

import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cache_gym import load_trace, replay


def write_sample_log(path: Path) -> Path:
    start = datetime(2024, 3, 5, tzinfo=UTC)
    with path.open("w") as log:
        for second, page in enumerate(load_trace("drift:n_files=300,length=20000,lifetime=5000")):
            time = f"{start + timedelta(seconds=second):%d/%b/%Y:%H:%M:%S %z}"
            log.write(f'192.0.2.{second % 5} - - [{time}] "GET /page/{page} HTTP/1.1" 200 512\n')
    return path


with tempfile.TemporaryDirectory() as folder:
    # The format and the columns are found. Where they are unclear, the error names the option to add.
    trace = load_trace(sys.argv[1] if len(sys.argv) > 1 else write_sample_log(Path(folder, "access.log")))

print(trace)
print(f"Read as {trace.reading.format}, with the key {trace.reading.key} and the time {trace.reading.time}.")
print("First keys:", ", ".join(trace.keys[trace.requests[:3]]))

capacity = max(1, trace.n_files // 10)
for policy in ("lru", "lfu", "ftpl", "belady"):
    print(f"{policy:7} hit ratio {replay(policy, trace, capacity=capacity, seed=0).hit_ratio:.3f}")
