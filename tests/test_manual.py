"""The examples, and the code and links in the manual, work."""

import gzip
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from cache_gym import load_trace

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page, languages="python"):
    return re.findall(rf"```(?:{languages})\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """The page's `cache-gym` and `cd` lines, as words."""
    lines = [line.removeprefix("$ ") for block in blocks(page, "console|sh") for line in block.splitlines()]
    return [
        shlex.split(line.partition(" > ")[0], comments=True)
        for line in lines
        if line.startswith(("cache-gym", "cd "))
    ]


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_prints_a_figure(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda path: path.name)
def test_the_code_on_a_page_runs_and_prints_what_the_page_says(page, capsys):
    """A comment `# prints TEXT` is a claim about the output."""
    scope = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), scope)
        printed = capsys.readouterr().out
        assert bool(re.search(r"\d", printed)) == ("print(" in block), block
        assert not re.search(r"\bnan\b", printed), block
        for claim in re.findall(r"# prints (.*)", block):
            assert claim in printed.splitlines()


@pytest.fixture
def users_files(tmp_path):
    """The files that the manual's commands take for granted."""
    keys = load_trace("drift:n_files=300,length=1200").requests
    rows = "".join(f"{time},/page/{key}\n" for time, key in enumerate(keys))
    for name in (
        "my-log.csv",
        "another-log.csv",
        "requests.csv",
        "ratings.csv",
        "ann.log",
        "bob.log",
        "cat.log",
    ):
        (tmp_path / name).write_text(f"time,url\n{rows}")
    (tmp_path / "access.log.gz").write_bytes(gzip.compress(f"time,url\n{rows}".encode()))
    study = blocks(ROOT / "docs/studies.md", "toml")[0]
    (tmp_path / "study.toml").write_text(study.replace("[0, 1, 2, 3, 4]", "[0]").replace(', "5%", "10%"', ""))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")


SHORTER = {
    "train": ["--steps", "64"],
    "compare": ["--seeds", "1"],
    "sweep": ["--no-report"],
    "reproduce": ["--show"],
}


@pytest.mark.usefixtures("users_files")
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda path: path.name)
def test_the_commands_on_a_page_run(page, cli, monkeypatch):
    """One that needs a download or a cluster only has its flags checked."""
    for program, *words in commands(page):
        if program == "cd":
            monkeypatch.chdir(words[0])
            continue
        remote = re.search(r"fetch |--scheduler|--suite|^benchmark", " ".join(words))
        outcome = cli(*words, *(["--help"] if remote else SHORTER.get(words[0], [])))
        assert outcome.status == 0, (words, outcome.err)
        assert outcome.out or outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}, (
                anchor
            )
