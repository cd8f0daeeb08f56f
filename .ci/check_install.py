"""Install cache-gym into a new environment outside the checkout, and run its main commands there.

    python .ci/check_install.py wheel|sdist|git

The new environment borrows its dependencies from this one, so that torch is not installed twice.
"""

import argparse
import json
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(folder: Path, *command: object) -> str:
    print("$", *command, flush=True)
    return subprocess.run(
        list(map(str, command)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def check(kind: str, folder: Path) -> None:
    source = f"git+{ROOT.as_uri()}"
    if kind != "git":
        run(folder, sys.executable, "-m", "build", "--no-isolation", f"--{kind}", "--outdir", "dist", ROOT)
        (source,) = map(str, (folder / "dist").iterdir())
    home = folder / "env"
    venv.create(home, with_pip=True)
    paths = sysconfig.get_paths("venv", {"base": str(home), "platbase": str(home)})
    python, program = (Path(paths["scripts"]) / name for name in ("python", "cache-gym"))
    run(folder, python, "-m", "pip", "install", "--quiet", "--no-deps", source)
    # A folder named in a .pth file has its own .pth files ignored, so the editable checkout stays out of sight.
    (Path(paths["purelib"]) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    found = run(folder, python, "-c", "import cache_gym; print(cache_gym.__file__)")
    assert Path(found.strip()).resolve().is_relative_to(home.resolve()), found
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
    parser.add_argument("kind", choices=["wheel", "sdist", "git"])
    with tempfile.TemporaryDirectory() as scratch:
        check(parser.parse_args().kind, Path(scratch))
