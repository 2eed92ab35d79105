"""Every code block of the README and the docs runs, and every link in them leads somewhere.

The blocks run as written, but for their sizes: fewer episodes and training steps.
"""

import re
import runpy
import shlex
import socket
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from walkers import samples, table

import safely_gym
from safely_gym.cli import main, screening
from safely_gym.rendering import backend, window

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    "benchmark": "--episodes 2",
    "train": "--steps 64 --option worlds=2 n_steps=16 batch_size=16 evaluation_episodes=2",
    "benchmarks/paper.py": "--episodes 1 --reference-episodes 1 --images .",
    "benchmarks/qp_solvers.py": "--episodes 1",
    "benchmarks/speed.py": "--episodes 1 --worlds Cube --agents safely --memory-steps 100",
}


def fenced(page):
    """(language, text) for each code block."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def blocks(page, language):
    return [text for tag, text in fenced(page) if tag == language]


def commands(page):
    """The words of each line in the shell blocks."""
    return [shlex.split(line, comments=True) for line in "".join(blocks(page, "sh")).splitlines()]


class Terminal:
    """A reader's shell, in a folder of their own, with the recordings that the docs name."""

    def __init__(self, stack):
        self._stack = stack
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = str(free.getsockname()[1])
        for seed, name in enumerate(["crowds_zara01", "crowds_zara02", "students003"]):
            Path(f"{name}.txt").write_text(table(rows=samples(110, 20, seed)))

    def run(self, words):
        program, *arguments = (word.replace("8786", self._port) for word in words)
        getattr(self, program.replace("-", "_"))(arguments)

    def safely_gym(self, arguments):
        assert main([*arguments, *SMALLER.get(arguments[0], "").split()]) == 0, arguments

    def make(self, arguments):
        """This test is itself run by `make test`, so only the recipe's own commands are."""
        recipe = subprocess.check_output(["make", "-n", *arguments], cwd=ROOT, text=True)
        for line in re.findall(r"bin/(safely-gym .*)", recipe):
            self.run(shlex.split(line))

    def pip(self, arguments):
        """`make test` has installed every extra."""
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        extras = [f".[{extra}]" for extra in project["optional-dependencies"]]
        assert arguments in [["install", target] for target in [".", *extras]]

    def dask(self, arguments):
        assert arguments.pop() == "&"
        command = [sys.executable, "-m", "dask", *arguments]
        process = self._stack.enter_context(subprocess.Popen(command))
        self._stack.callback(process.terminate)

    def python(self, arguments):
        script, *flags = arguments
        command = [sys.executable, ROOT / script, *flags, *SMALLER[script].split()]
        assert "\n|---|" in subprocess.check_output(command, text=True, encoding="utf-8")


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    class Glanced(window.Window):
        def show(self, frame, seconds=0.0):
            super().show(frame)
            self.close()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for module in (backend, screening):
        monkeypatch.setattr(module, "has_screen", lambda: True)
    for module in (window, screening):
        monkeypatch.setattr(module, "Window", Glanced)
    with ExitStack() as stack:
        yield Terminal(stack)


@pytest.mark.parametrize("page", [p for p in PAGES if fenced(p)], ids=lambda page: page.name)
def test_the_code_blocks_run(page, terminal):
    assert {language for language, _ in fenced(page)} <= {"python", "sh", "toml"}
    program = re.sub(r"\.learn\([\d_]+\)", ".learn(64)", "\n".join(blocks(page, "python")))
    Path("page.py").write_text(program, "utf-8")
    runpy.run_path("page.py", run_name="__main__")
    for words in commands(page):
        terminal.run(words)
    for text in blocks(page, "toml"):
        part = tomllib.loads(text)
        world = safely_gym.load_world(tomllib.loads(Path("yard.toml").read_text()) | part)
        assert len(world.obstacles) == len(part["obstacle"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_and_the_docs_every_public_name():
    readme, interface = PAGES[0].read_text("utf-8"), (ROOT / "docs/interface.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in safely_gym.__all__ if f"`{name}" not in interface] == []
