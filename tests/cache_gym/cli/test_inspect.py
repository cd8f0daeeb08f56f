import dataclasses
import json
import re
from pathlib import Path

from cache_gym import load_trace
from cache_gym.traces.io.options import ReadOptions

LOG = "Export\ntime;url;bytes\n3;/a;10\n\n1;/b;20\n2;/a;10\n"


def test_it_says_how_the_file_was_read(cli):
    Path("log.csv").write_text(LOG)
    shown = re.sub(" +", " ", cli("inspect", "log.csv").out)
    for fact in (
        "Format csv",
        "Separator semicolon",
        "Key 'url'",
        "Time 'time'",
        "reordered by time",
        "1 above the table, 1 blank",
        "Size 'bytes'",
        "Requests 3",
        "Files 2",
        "One-hit share 50.0%",
    ):
        assert fact in shown


def test_every_reader_option_is_a_flag(cli):
    shown = cli("inspect", "--help").out
    assert all(f"--{option.name.replace('_', '-')} " in shown for option in dataclasses.fields(ReadOptions))
    Path("log.csv").write_text(LOG)
    facts = json.loads(cli("inspect", "log.csv", "--json", "--key", 2, "--time", "none", "--limit", 2).out)
    assert (facts["first_keys"], facts["reading"]["reordered"]) == (["10", "20"], False)
    Path("words").write_text("item\npear\n")
    assert json.loads(cli("inspect", "words", "--json", "--no-header").out)["requests"] == 2


def test_it_plots_and_saves_while_json_stays_alone_on_standard_output(cli):
    facts = json.loads(
        cli("inspect", "zipf:length=2000", "--json", "--out", "plots", "--save", "z.parquet").out
    )
    assert {path.stem for path in Path("plots").glob("*.png")} == {"popularity", "reuse-distance", "drift"}
    assert load_trace("z.parquet").fingerprint() == facts["fingerprint"]


def test_a_users_text_stays_text_even_in_a_trace_of_one_request(cli):
    Path(r"$\nope$.txt").write_text("[red]\x1b[2J\n")
    outcome = cli("inspect", r"$\nope$.txt", "--out", "plots")
    assert outcome.status == 0
    assert "[red]" in outcome.out
    assert "\x1b" not in outcome.out


def test_an_unclear_file_gives_one_message_with_the_flag_that_decides(cli):
    Path("log.csv").write_text("left,right\n1,2\n")
    outcome = cli("inspect", "log.csv")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "--key" in outcome.err
