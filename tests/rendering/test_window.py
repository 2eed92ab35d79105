"""Windows on SDL's dummy driver, with events posted by hand."""

import pickle
import runpy
import sys
import types
from dataclasses import replace

import numpy as np
import pytest
from small_worlds import robot_world

from safely_gym import SafelyError
from safely_gym.envs.single import SafelyEnv
from safely_gym.registry import make_env
from safely_gym.rendering import backend, viewer
from safely_gym.rendering.backend import pygame
from safely_gym.rendering.game import Game
from safely_gym.rendering.panels import HEADER
from safely_gym.rendering.window import Window

STILL = ([0, 0], [])


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(viewer, "has_screen", lambda: True)
    envs = [make_env("Dubins", render_mode="human").unwrapped for _ in range(2)]
    for env in envs:
        env.metadata = env.metadata | {"render_fps": 1000}
        env.reset(seed=0)
    yield envs
    for env in envs:
        env.close()


def window_of(env):
    return env._viewer._window._window


def on_screen(env):
    return pygame.surfarray.array3d(window_of(env).get_surface()).swapaxes(0, 1)


def test_a_window_shows_the_frame_whatever_else_closes(watched):
    first, second = watched
    twin = make_env("Dubins", render_mode="rgb_array")
    twin.reset(seed=0)
    for interruption in (first.close, first.close, pygame.quit, twin.close):
        interruption()
        second.step(STILL), twin.step(STILL)
        assert np.array_equal(on_screen(second), twin.render())
    copy = pickle.loads(pickle.dumps(second))
    np.testing.assert_equal(copy.step(STILL), second.step(STILL))
    copy.close()


def test_closing_a_window_truncates_that_episode_alone(watched):
    first, second = watched
    pygame.event.post(pygame.Event(pygame.WINDOWCLOSE, window=window_of(first)))
    assert [second.step(STILL)[3], first.step(STILL)[3]] == [False, True]
    first.reset()
    assert not first.step(STILL)[3] and first._viewer._window is None


def test_with_no_screen_human_mode_says_so_once_and_runs(caplog, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    env = make_env("Dubins", render_mode="human")
    env.reset(seed=0)
    assert not env.step(STILL)[3] and env.render() is None
    assert caplog.text.count("no screen") == 1


@pytest.mark.parametrize("module", [types.ModuleType("pygame"), None])
def test_the_older_pygame_or_none_gets_advice(module, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", module)
    with pytest.raises(SafelyError, match="pip install pygame-ce"):
        runpy.run_path(backend.__file__)


def game_on(name, **options):
    return Game(make_env(name, render_mode="rgb_array", **options).unwrapped, seed=0)


@pytest.mark.parametrize(
    ("name", "keys", "change"),
    [
        ("Crowd", [pygame.K_RIGHT, pygame.K_s], [1, -1, 1, -1]),
        ("Cube", [pygame.K_e], [0, 0, 1, 0, 0, 1]),
        ("Dubins", [pygame.K_UP, pygame.K_LEFT], [1, 0, 1]),
    ],
)
def test_a_tap_drives_the_robot(name, keys, change):
    game = game_on(name)
    assert not game.is_running
    for key in keys:
        game.press(key), game.release(key)
    game.step()
    assert game.is_running
    assert np.sign(game.scene().robot - game.world.robot.start).tolist() == change


def test_with_no_key_down_the_robot_brakes():
    game = game_on("Crowd")
    game.press(pygame.K_UP), game.step(), game.release(pygame.K_UP), game.step()
    assert game.scene().robot[2:].tolist() == [0, 0]


def test_sensors_are_chosen_by_digit_click_and_tab_within_the_budget():
    game = game_on("Cube", sensors=2)
    for key in (pygame.K_0, pygame.K_9, pygame.K_KP4, pygame.K_3):
        game.press(key)
    assert game.scene().chosen == (4, 3)
    x, y = game._painter.camera.project(game.scene().mean[4])
    game.click((x + 3, y + HEADER))
    game.step()
    assert np.flatnonzero(game.scene().measured).tolist() == [3]
    game.press(pygame.K_r), game.press(pygame.K_TAB), game.press(pygame.K_TAB)
    assert game.scene().chosen == (1, 2)


def test_the_player_sees_the_truth_only_on_request():
    game, frames = game_on("Cube"), []
    for _ in range(2):
        game.step(), game.step()
        frames.append(game._painter.paint(game.scene())[:-80])
        game.press(pygame.K_n), game.press(pygame.K_t), game.press(pygame.K_t)
    assert np.array_equal(*frames)  # two seeds, the same beliefs
    game.step(), game.step(), game.press(pygame.K_t)
    assert not np.array_equal(game._painter.paint(game.scene())[:-80], frames[0])


def test_a_game_runs_from_the_windows_events_to_an_outcome():
    game, window = game_on("Crowd"), Window("test")
    window.show(game._painter.paint(game.scene()))
    pygame.event.post(pygame.Event(pygame.KEYDOWN, key=pygame.K_LEFT, window=window._window))
    outcomes = game.play(window, speed=100)
    assert next(outcomes) == (0, "out_of_bounds", 6)
    pygame.event.post(pygame.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE, window=window._window))
    assert list(outcomes) == []


@pytest.mark.parametrize("delay", [0, 0.15])
@pytest.mark.parametrize("model", ["differential_drive", "bicycle"])
def test_a_wheeled_robot_drives_turns_and_stops(model, delay):
    world = robot_world(model, dt=0.1, delay=delay) | {"wall": [{"points": [[4, 0], [4, 1]]}]}
    game = Game(SafelyEnv("rgb_array", world=world), seed=0)
    game.press(pygame.K_UP), game.press(pygame.K_LEFT)
    for _ in range(5):
        game.step()
    game.release(pygame.K_UP), game.release(pygame.K_LEFT)
    poses = [game.step() or game.scene().robot[:3] for _ in range(12)]
    assert np.all(poses[-1] > 0)
    np.testing.assert_allclose(poses[-1], poses[-3], atol=1e-12)


def test_a_player_indoors_gets_new_walls_and_sees_no_unknown_person():
    game = game_on("Indoor", obstacles=30)
    walls = game.scene().walls
    game.press(pygame.K_n), game.press(pygame.K_UP), game.step()
    scene = game.scene()
    assert scene.walls is not walls and scene.robot[3] > 0 and not scene.present.all()
    elsewhere = scene.bodies._replace(position=scene.bodies.position + 1)
    frame = game._painter.paint(scene)
    assert np.array_equal(game._painter.paint(replace(scene, bodies=elsewhere)), frame)
