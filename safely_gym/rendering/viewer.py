"""An environment's picture, as an array or in a window."""

import logging

from safely_gym.errors import printable
from safely_gym.model.world import World
from safely_gym.rendering.backend import has_screen
from safely_gym.rendering.painter import Painter
from safely_gym.rendering.raster import Pixels
from safely_gym.rendering.scene import Scene
from safely_gym.rendering.window import Window


class Viewer:
    def __init__(self, world: World, mode: str) -> None:
        self._painter, self._mode = Painter(world), mode
        self._window = None
        if mode == "human" and has_screen():
            self._window = Window(f"safely-gym: {printable(world.name)}")
        elif mode == "human":
            logging.getLogger("safely_gym").warning(
                "safely-gym: there is no screen, so render_mode='human' shows nothing. "
                "render_mode='rgb_array' needs none."
            )

    def render(self, scene: Scene, fps: float) -> Pixels | None:
        if self._mode == "rgb_array":
            return self._painter.paint(scene)
        if self._window and not self._window.closed:
            self._window.show(self._painter.paint(scene), 1 / fps)
        return None

    def was_dismissed(self) -> bool:
        """True once, after the user has closed the window."""
        if self._window is None or not self._window.closed:
            return False
        self._window = None
        return True

    def close(self) -> None:
        if self._window:
            self._window.close()
