import base64
import json
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from benchmarking import made_up_settings, save
from markdown_it import MarkdownIt

from safely_gym import load_results, make_agent
from safely_gym.cli import main
from safely_gym.evaluation.episode import run_episode
from safely_gym.evaluation.report import episode_plots
from safely_gym.evaluation.running.trace import Tracer
from safely_gym.model.walls.occupancy import FREE, OCCUPIED
from safely_gym.model.walls.picture import SOLID
from safely_gym.registry import make_env
from safely_gym.rendering.theme import WALL_COLOURS

VERSION_1 = Path(__file__).parent / "version-1"
AWKWARD = ["<script>x()</script>", "=1+1", "_$\\no$ | *a*", "[/red] 机器人"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_everywhere(tmp_path, capsys):
    settings = made_up_settings(AWKWARD, episodes=2, env="<i>hall", sensors=(1, 2))
    record = json.loads((VERSION_1 / "journal.jsonl").read_text().splitlines()[1])
    values = {key: record[key] for key in list(record)[4:]}
    outcomes = list(enumerate([values, "<img src=x>"]))
    save(tmp_path, settings, [(cell, *outcome) for cell in settings.cells for outcome in outcomes])
    assert main(["benchmark", "--report-only", "--out", str(tmp_path)]) == 1

    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not {tag for tag, _ in page.tags} & {"script", "i", "link"}
    links = [value for _, x in page.tags for key, value in x.items() if key in ("src", "href")]
    assert all(link.startswith(("#", "data:")) for link in links)
    images = {x["alt"]: x["src"] for tag, x in page.tags if tag == "img"}
    titles = "Outcomes,Steps,Time per step,Steps against K,Sample paths,Sensing timelines"
    assert list(images) == [f"{title} on <i>hall" for title in titles.split(",")]

    markdown = (tmp_path / "summary.md").read_text(encoding="utf-8")
    table = Page(MarkdownIt().enable("table").render(markdown))
    terminal = capsys.readouterr().out
    for label in AWKWARD:
        assert label in page.texts
        assert label in table.texts
        assert label in terminal
        for source in images.values():
            drawing = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
            assert label in "".join(drawing.itertext())
    for name in ("episodes.csv", "summary.csv", "differences.csv"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert ",'=1+1," in text
        assert ",=1+1" not in text


@pytest.mark.parametrize("kept_lines", [0, 1])
def test_a_report_needs_no_finished_episode(tmp_path, capsys, kept_lines):
    journal = shutil.copytree(VERSION_1, tmp_path / "copy") / "journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(True)[:kept_lines]))
    assert main(["benchmark", "--report-only", "--out", str(journal.parent)]) == kept_lines
    page = Page(journal.with_name("report.html").read_text(encoding="utf-8"))
    assert f"Unfinished: {kept_lines} of 2 episodes have run." in page.texts
    assert "nan" not in capsys.readouterr().out


def test_one_collision_in_thousands_is_not_rounded_away(tmp_path):
    settings = made_up_settings(episodes=2500)
    [cell] = settings.cells
    outcomes = enumerate(["collision"] + ["goal"] * 2499)
    save(tmp_path, settings, [(cell, seed, {"outcome": x, "steps": 1}) for seed, x in outcomes])
    assert "| a | 99.96 [99.8, 99.999] | 0.04 [0.001, 0.2] |" in repr(load_results(tmp_path))


def test_the_sample_paths_show_the_walls_with_no_world_at_hand(monkeypatch):
    env = Tracer(make_env(Path(__file__).parents[2] / "examples/Yard.toml"))
    episode = run_episode(env, make_agent("straight", env), 0)
    record = {"steps": episode.steps, "outcome": episode.outcome, "trace": env.trace(episode)}
    monkeypatch.setattr(episode_plots, "finished", lambda figure, *_: figure)
    figure = episode_plots.paths({0: {"a": json.loads(json.dumps(record))}}, {"a": "red"}, 1)
    [image] = figure.axes[0].images
    assert list(image.get_extent()) == [0, 14, 0, 9]
    rows, columns, _ = image.get_array().shape
    for x, y, kind in ((8, 6, SOLID), (8, 2, FREE), (4.5, 2, OCCUPIED)):
        pixel = image.get_array()[int(rows * (1 - y / 9)), int(columns * x / 14)]
        assert tuple(pixel) == WALL_COLOURS[kind]
