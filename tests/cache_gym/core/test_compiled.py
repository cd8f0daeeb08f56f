"""A stored kernel is used again, unless anything that went into it has changed."""

from tests.test_architecture import run

HELPER = (
    "from cache_gym.core.compiled import inlined\nSTEP = {}\n@inlined\ndef add(x):\n    return x {} STEP\n"
)
KERNEL = "import helper\nfrom cache_gym.core.compiled import kernel\n@kernel\ndef outer(x):\n    return helper.add(x)\n"


def test_an_edit_to_a_helper_in_another_file_or_damage_compiles_again(tmp_path):
    def call(step, operator):
        (tmp_path / "helper.py").write_text(HELPER.format(step, operator))
        done = run(
            "import own; print(own.outer(10))",
            tmp_path,
            PYTHONDONTWRITEBYTECODE="1",
            NUMBA_CACHE_DIR=str(tmp_path),
        )
        return int(done.stdout), "compiling" in done.stderr

    (tmp_path / "own.py").write_text(KERNEL)
    assert [call(1, "+"), call(1, "+"), call(2, "+"), call(2, "-")] == [
        (11, True),
        (11, False),
        (12, True),
        (8, True),
    ]
    for stored in tmp_path.rglob("*.nb[ic]"):
        stored.write_bytes(stored.read_bytes()[:40])
    assert [call(2, "-"), call(2, "-")] == [(8, True), (8, False)]


def test_the_eviction_driver_is_stored_for_each_policy(tmp_path):
    code = "from cache_gym import replay; print(replay('lru').hits != replay('fifo').hits)"
    run(code, tmp_path)
    again = run(code, tmp_path)
    assert (again.stdout, again.stderr) == ("True\n", "")
