"""The whole loop, on a small HTTP server: record its requests, compare, train an agent, and serve with that agent."""

import http.client
import subprocess
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from cache_gym import cached, load_trace

PAGES_KEPT = 50


def serve(visits: list[int], policy: str, record: Path | None = None) -> float:
    """Start a server whose pages are cached by `policy`, make the visits, and return the hit ratio."""

    @cached(PAGES_KEPT, policy, record=record)
    def render(path: str) -> bytes:
        return f"<h1>{path}</h1>".encode()  # stands for slow work

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            page = render(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(page)

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            for page in visits:
                visitor = http.client.HTTPConnection("127.0.0.1", server.server_port)
                visitor.request("GET", f"/pages/{page}")
                visitor.getresponse().read()
                visitor.close()
        finally:
            server.shutdown()
    return render.cache_info().hits / len(visits)


def cache_gym(*arguments: object) -> None:
    """Run the command line."""
    subprocess.run([sys.executable, "-m", "cache_gym", *map(str, arguments)], check=True)


visits = load_trace("zipf:n_files=2000,length=6000").requests.tolist()
monday, tuesday = visits[:4000], visits[4000:]
with tempfile.TemporaryDirectory() as folder:
    recording = Path(folder, "requests.csv")
    agent = Path(folder, "agent.zip")
    serve(monday, "lru", record=recording)
    cache_gym("compare", recording, "-c", PAGES_KEPT, "-p", "lru", "s3-fifo", "learned-decay:guard=false")
    cache_gym(
        "train", "eviction", recording, "-c", PAGES_KEPT, "--steps", 20_000, "--no-test", "--out", agent
    )
    print(f"On the next day, LRU hits {serve(tuesday, 'lru'):.3f}")
    print(f"and the agent {serve(tuesday, f'model:path={agent}'):.3f}")
