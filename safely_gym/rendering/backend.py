"""pygame-ce, imported without its banner."""

import os
import sys

from safely_gym.errors import MissingExtraError

_ADVICE = "Run `pip uninstall -y pygame pygame-ce`, then `pip install pygame-ce`."

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")  # or SDL would swallow SIGTERM
try:
    import pygame
except ImportError as error:
    raise MissingExtraError(f"Drawing needs pygame-ce: {error}. {_ADVICE}") from error
if not getattr(pygame, "IS_CE", False):
    raise MissingExtraError(
        "Drawing needs pygame-ce, but `import pygame` finds the older pygame package. "
        f"The two overwrite each other's files. {_ADVICE}"
    )

__all__ = ["has_screen", "pygame"]


def has_screen() -> bool:
    """Whether a window would be seen by anyone."""
    driver = os.environ.get("SDL_VIDEODRIVER")
    if driver in ("dummy", "offscreen"):
        return False
    named = driver or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not named and sys.platform not in ("win32", "darwin"):
        return False
    try:
        pygame.display.init()
    except pygame.error:
        return False
    return pygame.display.get_driver() not in ("dummy", "offscreen")
