"""Install cache-gym into a new environment outside the checkout, and run the README's code and its main commands there.

    python .ci/check_install.py wheel|sdist|git|lowest [--borrow NAME...]

The new environment borrows its dependencies from this one, so that torch is not installed twice. With `lowest` it
gets the lowest version that pyproject.toml allows of each, except those named after --borrow.
"""

import argparse
import json
import re
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
import venv
from itertools import chain
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(folder: Path, *command: object) -> str:
    print("$", *command, flush=True)
    return subprocess.run(
        list(map(str, command)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def lowest_versions(borrowed: list[str]) -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("dask", "pettingzoo")]
    bounds = [re.match(r"(.*)>=([\d.]+)", line).groups() for line in chain(project["dependencies"], *extras)]
    return [f"{name}=={version}" for name, version in bounds if name not in borrowed]


def check_more(folder: Path, python: Path, program: Path) -> None:
    """The jobs that lean on the other dependencies."""
    rows = "".join(
        f"2026-01-01 00:{i // 60:02}:{i % 60:02},user{i % 7},/page/{i * i % 101}\n" for i in range(3000)
    )
    (folder / "log.csv").write_text(f"time,user,url\n{rows}")
    run(folder, program, "inspect", "log.csv")
    priced = "--prefetch-cost", 0.5
    run(
        folder,
        program,
        "train",
        "cache",
        "log.csv",
        "-c",
        10,
        "--shortlist",
        8,
        *priced,
        "--steps",
        2000,
        "-o",
        "a.zip",
    )
    network = (
        "--topology",
        "random:users=7,caches=3,users_per_cache=4",
        "--split",
        "arrivals",
        "--reward",
        "inelastic",
    )
    run(folder, program, "compare", "log.csv", "-c", 5, *network, "--seeds", 1, "--out", "network")
    for example in ("network_with_pettingzoo.py", "steer_with_ppo.py"):
        run(folder, python, ROOT / "examples" / example)


def check(kind: str, borrowed: list[str], folder: Path) -> None:
    source = f"git+{ROOT.as_uri()}"
    if kind != "git":
        form = "--sdist" if kind == "sdist" else "--wheel"
        run(folder, sys.executable, "-m", "build", "--no-isolation", form, "--outdir", "dist", ROOT)
        (source,) = map(str, (folder / "dist").iterdir())
    home = folder / "env"
    venv.create(home, with_pip=True)
    paths = sysconfig.get_paths("venv", {"base": str(home), "platbase": str(home)})
    python, program = (Path(paths["scripts"]) / name for name in ("python", "cache-gym"))
    run(folder, python, "-m", "pip", "install", "--quiet", "--no-deps", source)
    # A folder named in a .pth file has its own .pth files ignored, so the editable checkout stays out of sight.
    (Path(paths["purelib"]) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    if kind == "lowest":
        run(folder, python, "-m", "pip", "install", "--quiet", *lowest_versions(borrowed))
        check_more(folder, python, program)

    found = run(folder, python, "-c", "import cache_gym; print(cache_gym.__file__)")
    assert Path(found.strip()).resolve().is_relative_to(home.resolve()), found
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (folder / "readme.py").write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)), "utf-8"
    )
    assert "learned-network" in run(folder, python, "readme.py")
    rows = json.loads(
        run(folder, program, "compare", "-p", "learned-ftpl", "lru", "--json", "--out", "compared")
    )
    assert rows[0]["hit_ratio"] > rows[1]["hit_ratio"], rows
    run(folder, program, "train", "eviction", "--steps", 20_000, "--out", "agent.zip", "--no-test")
    policies = ["model:path=agent.zip", "learned-decay", "lru"]
    rows = json.loads(run(folder, program, "compare", "zipf", "-p", *policies, "--seeds", 1, "--json"))
    assert min(rows[0]["hit_ratio"], rows[1]["hit_ratio"]) > rows[2]["hit_ratio"], rows
    run(folder, program, "reproduce", "makela2022", "--out", "paper")
    for made in ("compared/report.html", "agent.zip", "paper/report.html"):
        assert (folder / made).is_file(), made
    print(f"The {kind} install works.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["wheel", "sdist", "git", "lowest"])
    parser.add_argument("--borrow", nargs="*", default=[])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        check(arguments.kind, arguments.borrow, Path(scratch))
