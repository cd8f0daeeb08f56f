"""The suite's list, its reference scores, and fetching it."""

import csv
import dataclasses
import functools
import hashlib
import http.server
import sys
import threading

import pytest

from cache_gym import load_suite, load_trace, replay
from cache_gym.traces.io.download import files as download
from cache_gym.traces.suite import cases, fetching
from tests.test_architecture import ROOT

EXACT = ("lru", "fifo", "arc", "sieve", "s3-fifo", "belady")


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_published_version_never_changes():
    folder = ROOT / "cache_gym/traces/suite"
    content = "".join(
        (folder / name).read_text(encoding="utf-8") for name in ("traces-v1.toml", "scores-v1.csv")
    )
    assert hashlib.sha256(content.encode()).hexdigest()[:16] == "da799e2640e74596"


def test_the_list_and_the_reference_scores_agree_with_an_independent_program(shared):
    for entry, row in zip(cases.suite_traces(), rows_of(shared / "traces/suite.csv"), strict=True):
        assert (entry.name, entry.split, entry.sha256 or "") == (row["name"], row["split"], row["sha256"])
        assert entry.url == row["url"] or entry.name == "movielens"
    expected = rows_of(shared / "traces/suite-scores.csv")
    for (case, scores), row in zip(cases.reference_scores().items(), expected, strict=True):
        assert case == (row["name"], int(row["capacity"]))
        assert len(scores) == 13 + bool(row["wtinylfu"])
        for policy, ratio in scores.items():
            column = {"2q": "twoq"}.get(policy, policy.replace("-", ""))
            if policy in EXACT:
                assert ratio == int(row[f"{column}_hits"]) / int(row["requests"])
            else:
                assert ratio == pytest.approx(float(row[column]), abs=0.01)


def test_our_policies_give_the_reference_hits_without_the_library(shared, monkeypatch):
    monkeypatch.setitem(sys.modules, "libcachesim", None)
    suite, scores = load_suite(folder=shared / "traces"), cases.reference_scores()
    assert [(name, capacity) for name, _, capacity in suite] == list(scores)
    for name, trace, capacity in suite:
        for policy in EXACT:
            assert replay(policy, trace, capacity).hit_ratio == scores[name, capacity][policy], (name, policy)


def test_missing_files_and_an_unknown_split_name_the_remedy(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gli\.trace\.gz.*cache-gym fetch suite"):
        load_suite("test", tmp_path)
    with pytest.raises(ValueError, match="Did you mean 'test'"):
        load_suite("tests")


@pytest.fixture
def origin(tmp_path, monkeypatch):
    """A suite of two small files, one with a SHA-256 and one with only a fingerprint, served on loopback."""
    folder = tmp_path / "origin"
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        entries = []
        for name, text in {"one": "a\nb\na\n", "two": "x\nx\ny\n"}.items():
            (folder / name).write_text(text)
            entry = dataclasses.replace(
                cases.suite_traces()[1],
                name=name,
                files=[name],
                url=f"http://127.0.0.1:{server.server_port}/{name}",
                reader={},
                fingerprint=load_trace(folder / name).fingerprint(),
                sha256=hashlib.sha256(text.encode()).hexdigest() if name == "one" else None,
            )
            entries.append(entry)
        for module in (cases, fetching):
            monkeypatch.setattr(module, "suite_traces", lambda split=None: entries)
        monkeypatch.setattr(download, "PAUSES", ())
        monkeypatch.setenv("CACHE_GYM_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield folder
        server.shutdown()


@pytest.mark.parametrize("flags", [[], ["--from", "origin"]])
def test_fetch_gets_checks_and_credits_each_trace(flags, origin, cli, tmp_path):
    outcome = cli("fetch", "suite", *flags)
    assert outcome.status == 0
    assert "Terms: CC BY 4.0" in outcome.err
    assert "Cite: Jens Wilke" in outcome.err
    assert [case.name for case in load_suite()] == ["one", "one", "two", "two"]
    (tmp_path / "data/one").write_text("damaged")
    with pytest.raises(ValueError, match="does not have the requests"):
        load_suite()
    (origin / "two").unlink()
    assert cli("fetch", "suite", *flags).status == 0
    assert len(load_suite()) == 4


@pytest.mark.parametrize("flags", [[], ["--from", "origin"]])
@pytest.mark.parametrize(
    ("name", "cause", "kept"), [("one", "SHA-256", []), ("two", "its requests", ["one"])]
)
def test_a_wrong_file_is_not_kept(name, cause, kept, flags, origin, cli, tmp_path):
    (origin / name).write_text("p\nq\nr\n")
    outcome = cli("fetch", "suite", *flags)
    assert (outcome.status, cause in outcome.err) == (2, True)
    assert [path.name for path in (tmp_path / "data").iterdir()] == kept


def test_when_a_download_fails_it_says_which_file_to_put_where(origin, cli, tmp_path):
    (origin / "one").unlink()
    error = cli("fetch", "suite").err
    assert all(f"{tmp_path / 'data' / name}  from  http://127.0.0.1" in error for name in ("one", "two"))
