import hashlib
import http.server
import io
import threading
import zipfile

import pytest

from cache_gym import load_trace
from cache_gym.traces.io.download import movielens as fetch


def zipped(name):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, "1::5::4::978300001\n1::6::4::978300000\n")
    return buffer.getvalue()


SOUND = zipped("ml-1m/ratings.dat")
REPACKED = zipped("ratings.dat")
SMALL = zipped("ml-latest-small/ratings.csv")
ANSWERS = {
    "sound": (200, SOUND, len(SOUND)),
    "busy": (503, b"", 0),
    "gone": (404, b"", 0),
    "cut": (200, SOUND[:50], len(SOUND)),
    "page": (200, b"<html>", 6),
    "flipped": (200, SOUND.replace(b"1::5", b"1::7"), len(SOUND)),
    "other": (200, zipped("ml-1m/ratings.txt"), len(SOUND)),
    "repacked": (200, REPACKED, len(REPACKED)),
    "small": (200, SMALL, len(SMALL)),
    "huge": (200, SOUND, 2**40),
}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        status, body, length = ANSWERS[self.server.answers.pop(0)]
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def expect(monkeypatch, name, content):
    edition = fetch.EDITIONS[name]._replace(sha256=hashlib.sha256(content).hexdigest())
    monkeypatch.setitem(fetch.EDITIONS, name, edition)


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """A local stand-in for GroupLens, which gives `answers` in turn."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.answers, local.asked = [], []
        local.address = f"http://127.0.0.1:{local.server_port}"
        expect(monkeypatch, "movielens-1m", SOUND)
        monkeypatch.setattr(fetch, "GROUPLENS", local.address)
        monkeypatch.setattr("cache_gym.traces.io.download.files.PAUSES", (0, 0))
        monkeypatch.setenv("CACHE_GYM_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CACHE_GYM_MIRROR", raising=False)
        threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
        yield local
        local.shutdown()


def test_a_download_prints_its_path_and_terms_and_happens_once(cli, server):
    server.answers = ["sound"]
    assert fetch.fetched_path("movielens-1m") is None
    first, second = cli("fetch", "movielens-1m"), cli("fetch", "ml-1m")
    assert first.out == second.out == f"{fetch.fetched_path('movielens-1m')}\n"
    assert "Harper and Konstan" in first.err
    assert server.asked == ["/ml-1m.zip"]
    assert load_trace(first.out.strip()).reading.format == "movielens"


def test_a_passing_fault_is_retried_and_progress_is_reported(server):
    server.answers, reports = ["busy", "cut", "sound"], []
    assert fetch.fetch("1M", report=lambda *done: reports.append(done)).read_bytes() == SOUND
    assert reports[-1] == (len(SOUND), len(SOUND))


@pytest.mark.parametrize(
    ("answer", "words", "attempts"),
    [
        ("gone", "404", 1),
        ("busy", "503", 3),
        ("cut", "cut short", 3),
        ("page", "not a sound zip", 3),
        ("flipped", "damaged", 3),
        ("other", "not MovieLens", 3),
        ("repacked", "SHA-256", 3),
        ("huge", "larger", 3),
    ],
)
def test_a_bad_download_leaves_nothing_behind(cli, server, answer, words, attempts):
    server.answers = [answer] * 3
    outcome = cli("fetch", "movielens-1m")
    assert (outcome.status, len(server.asked)) == (2, attempts)
    assert words in outcome.err
    assert not list(fetch.data_folder().iterdir())


def test_offline_it_says_which_file_to_put_where(cli, server, tmp_path):
    server.shutdown()
    server.server_close()
    outcome = cli("fetch", "movielens-100k", "--out", tmp_path, "--mirror", f"{server.address}/copy/")
    assert outcome.status == 2
    assert f"{server.address}/copy/ml-100k.zip" in outcome.err
    assert f"put it at {tmp_path / 'ml-100k.zip'}" in outcome.err


def test_a_damaged_copy_is_replaced_only_by_a_sound_one(cli, server, tmp_path):
    (tmp_path / "ml-1m.zip").write_bytes(SOUND[:50])
    server.answers = ["gone", "sound"]
    assert "cannot be used" in cli("fetch", "1m", "--out", tmp_path).err
    assert (tmp_path / "ml-1m.zip").read_bytes() == SOUND[:50]
    cli("fetch", "1m", "--out", tmp_path)
    assert (tmp_path / "ml-1m.zip").read_bytes() == SOUND


def test_an_unknown_name_or_kind_of_mirror_is_refused(cli, server):
    assert "Did you mean 'movielens-small'" in cli("fetch", "movielens-smal").err
    assert "http or https" in cli("fetch", "1m", "--mirror", "some/folder").err
    assert not server.asked


def test_another_small_edition_is_kept_with_a_warning(cli, server, monkeypatch):
    server.answers = ["small"]
    outcome = cli("fetch", "movielens-small")
    assert (outcome.status, fetch.fetched_path("small").read_bytes()) == (0, SMALL)
    assert "should be 696d65a3dfceac7c" in outcome.err
    expect(monkeypatch, "movielens-small", SMALL)
    assert "Warning" not in cli("fetch", "movielens-small").err
