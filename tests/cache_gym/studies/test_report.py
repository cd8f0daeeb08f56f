import csv
import dataclasses
import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

from baselines import as_policy
from cache_gym import EvictionEnv, compare, replay
from cache_gym.evaluation.comparison import DEFAULT_POLICIES, SIZED_POLICIES
from cache_gym.report.figures.choosing import MOST_OF_A_KIND, drawings_of
from cache_gym.report.figures.experts import experts_figure
from cache_gym.report.figures.looks import line_styles
from cache_gym.report.figures.series import PLOTTED
from cache_gym.report.page import write_report
from cache_gym.report.sections import Chart, Section
from cache_gym.report.standings import ranking, standings

NAMES = ["<script>alert(1)</script>", "=1+1", "[red]", "$x_$"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def section_of(policies, capacities, **options):
    comparisons = [compare(policies, "zipf:n_files=30,length=400", c, seeds=4, **options) for c in capacities]
    groups = {k: v for comparison in comparisons for k, v in Section.of_comparison(comparison).groups.items()}
    return Section("", list(policies), groups)


def figures(section):
    return {d.name: d.draw() for d in drawings_of(section, line_styles(section.policies))[0]}


def test_differences_are_paired_by_seed_even_where_a_seed_is_missing():
    lru, lfu = compare(["lru", "lfu"], "drift:length=500", seeds=5)
    del lru.results[1]
    row = next(row for row in ranking([lru, lfu], "lru") if row["policy"] == "lfu")
    ratios = [[result.hit_ratio for result in runs.results if result.seed != 1] for runs in (lfu, lru)]
    middle, width = row["hit_ratio_difference"], row["hit_ratio_difference_ci"]
    assert (middle - width, middle + width) == pytest.approx(
        tuple(stats.ttest_rel(*ratios).confidence_interval())
    )


def test_the_ranking_counts_the_switching_cost_and_shares_ties():
    policies = {"lru": "lru", "fixed": "ftpl:noise=1e9", "also": "ftpl:noise=1e9"}
    for cost, ranks in ((0, {"lru": 1, "fixed": 2, "also": 2}), (5, {"fixed": 1, "also": 1, "lru": 3})):
        rows = ranking(compare(policies, "zipf:length=2000", seeds=3, switch_cost=cost), "lru")
        assert [(row["policy"], row["rank"]) for row in rows] == list(ranks.items())


def test_figures_show_the_measured_values_and_each_policy_keeps_its_colour():
    section = section_of(["lru", "ftpl", "oga"], [2, 6])
    last = list(section.groups.values())[-1]
    del last[0]
    drawn, colours = figures(section), line_styles(section.policies)
    assert set(drawn) == {
        "hit-ratio-by-capacity",
        "hit-ratio",
        "window-hit-ratio",
        "regret",
        "hits-against-fetches",
    }
    lines = {
        name: {line.get_label(): line for line in figure.axes[0].lines} for name, figure in drawn.items()
    }
    for runs in last:
        row = runs.row()
        looks = {(own[runs.policy].get_color(), own[runs.policy].get_marker()) for own in lines.values()}
        assert looks == {(colours[runs.policy]["color"], colours[runs.policy]["marker"])}
        ends = {name: tuple(own[runs.policy].get_xydata()[-1]) for name, own in lines.items()}
        assert ends["hit-ratio-by-capacity"] == pytest.approx((6, row["hit_ratio"]))
        assert ends["hit-ratio"] == pytest.approx((400, row["hit_ratio"]))
        assert ends["regret"] == pytest.approx((400, row["regret"] / 400))
        assert ends["hits-against-fetches"] == pytest.approx((row["fetches"], row["hits"]))
    dotted = [line.get_ydata()[-1] for line in drawn["regret"].axes[0].lines if line.get_linestyle() == ":"]
    assert dotted == pytest.approx([runs.row()["bound"] / 400 for runs in last])


def test_seeds_of_unequal_length_are_drawn_as_far_as_the_shortest():
    comparison = compare(["lru"], "zipf:length=900", 2, seeds=3, reader={"top": 20})
    lengths = [result.requests for result in comparison[0].results]
    assert len(set(lengths)) > 1
    assert figures(Section.of_comparison(comparison))["hit-ratio"].axes[0].get_xlim()[1] == min(lengths)


def test_a_large_grid_gets_a_spread_of_figures_and_says_so():
    section, styles = section_of(["lru"], range(1, 16)), line_styles(["lru"])
    drawings, notes = drawings_of(section, styles)
    capacities = [drawing.setting.capacity for drawing in drawings if drawing.name == "hit-ratio"]
    assert (len(capacities), capacities[0], capacities[-1], len(notes)) == (MOST_OF_A_KIND, 1, 15, 1)
    drawings, notes = drawings_of(
        dataclasses.replace(section, charts=[Chart("regret"), Chart("accuracy")]), styles
    )
    assert len(drawings) == 15
    assert "no figure of accuracy" in notes[0]


def test_a_new_report_removes_the_old_figures_and_nothing_else(tmp_path):
    section = section_of(["lru"], [2])
    for chart in ("fetches", "hits"):
        write_report([dataclasses.replace(section, charts=[Chart(chart)])], tmp_path, "title")
        (tmp_path / "figures/mine.png").touch()
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {"hits.png", "hits.pdf", "mine.png"}


def test_names_stay_text_in_the_report_the_csv_and_the_terminal(folder, cli):
    (folder / "=1+1").write_text("\n".join(NAMES * 5))
    labelled = ", ".join(f'{{ name = "lru", label = {json.dumps(name)} }}' for name in NAMES)
    title = json.dumps(" ".join(NAMES))
    (folder / "study.toml").write_text(
        f'title = {title}\ntraces = ["=1+1", {{ source = "=1+1", label = {title} }}]\n'
        f'policies = [{labelled}]\ncapacities = [2]\nseeds = [0]\nfigures = ["hit_ratio"]'
    )
    outcome = cli("sweep", "study.toml", "--out", "out", "--jobs", 1)
    page = Page(folder / "out/report.html")
    assert "script" not in page.tags
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2
    for name in NAMES:
        assert re.search(rf"^{re.escape(name)} +0\.0000", outcome.out, re.MULTILINE)
        assert page.text.count(name) >= 4
    with (folder / "out/results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["policy"] for row in rows[:4]] == [NAMES[0], "'=1+1", *NAMES[2:]]
    assert rows[0]["trace"] == "'=1+1"


def test_names_stay_text_in_the_plots():
    names = [*NAMES, "_hidden"]
    section = section_of(dict.fromkeys(names, "iawm:rates=0.9"), [2, 3])
    section.groups = {dataclasses.replace(key, trace="$x_$"): group for key, group in section.groups.items()}
    drawings = {
        d.name.partition("-")[0] + str(d.overview): d for d in drawings_of(section, line_styles(names))[0]
    }
    assert len(drawings) == 6
    for drawing in drawings.values():
        figure = drawing.draw()
        figure.draw_without_rendering()
        shown = [text.get_text().strip() for text in figure.findobj(Text)]
        assert {name.replace("$", r"\$") for name in names} <= set(shown)
        assert np.sum([r"\$x_\$" in text for text in shown]) >= 2


def test_the_moving_window_shows_a_switch_that_the_running_mean_hides():
    result = replay("lru", [0] * 20_000 + list(range(1, 20_001)), 1)
    requests, ratios = PLOTTED["window_hit_ratio"].series(result)
    assert set(ratios[(requests > 2000) & (requests <= 20_000)]) == {1}
    assert set(ratios[requests >= 21_100]) == {0}
    assert np.interp(20_500, requests, ratios) == pytest.approx(0.5, abs=0.01)


def test_a_policy_keeps_its_look_whatever_its_company_and_no_two_look_alike():
    for usual in (DEFAULT_POLICIES, SIZED_POLICIES):
        styles = line_styles(["mine", *usual])
        assert all(styles[name] == line_styles([name])[name] for name in usual)
        assert len({style["color"] for style in styles.values()}) == len(styles)
    together = line_styles([*DEFAULT_POLICIES, *SIZED_POLICIES])
    assert len({style["color"] for style in together.values()}) == len(together)
    many = line_styles([*DEFAULT_POLICIES, *SIZED_POLICIES, *map(str, range(40))])
    assert len({(style["color"], style["linestyle"]) for style in many.values()}) == len(many)


@pytest.mark.parametrize(
    ("trace", "drawn"), [([0, 1, 2] * 500, False), ([0, 1, 2] * 100 + [3, 4] * 900, True)]
)
def test_the_weights_are_drawn_only_if_they_move(trace, drawn):
    (runs,) = compare({"both": "iawm:experts=lru+[ftpl:noise=0],guard=false"}, [trace], 2, seeds=1)
    panels = experts_figure(runs, [runs], line_styles(["both"])).axes
    assert ("Weight" in [axes.get_ylabel() for axes in panels]) == drawn
    assert ("barely move" in panels[0].get_title()) != drawn


def test_the_report_opens_with_the_best_of_those_that_do_not_read_the_future(tmp_path):
    oldest = as_policy(lambda rows: rows[:, 0].argmax(), EvictionEnv)
    section = section_of({"random": "random", "agent": oldest, "belady": "belady"}, [3, 6])
    (table,) = standings(list(section.groups.values()))
    assert [[name for name, score in scores.items() if score.is_best] for scores in table.scores] == [
        ["agent"]
    ] * 2
    section.charts = [Chart("hits", "capacity")]
    opening = write_report([section], tmp_path, "title").read_text(encoding="utf-8").partition("</table>")[0]
    assert "<img" not in opening
    best = [f"{group[1].row()['hit_ratio']:.4f}" for group in section.groups.values()]
    assert re.findall(r"★ ([\d.]+)", opening) == best


def test_the_best_is_chosen_net_of_the_switching_cost():
    (table,) = standings([compare({"lru": "lru", "fixed": "ftpl:noise=1e9"}, seeds=1, switch_cost=5)])
    assert "switching cost" in table.measure
    assert table.scores[0]["fixed"].is_best
