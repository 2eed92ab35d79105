"""A window that shows frames. Any number can be open, beside other libraries' pygame displays."""

import time
from weakref import WeakSet

from safely_gym.rendering import theme
from safely_gym.rendering.backend import pygame
from safely_gym.rendering.canvas import as_surface
from safely_gym.rendering.raster import Pixels

_EVENTS = (
    pygame.WINDOWCLOSE,
    pygame.WINDOWEXPOSED,
    pygame.WINDOWSIZECHANGED,
    pygame.KEYDOWN,
    pygame.KEYUP,
    pygame.MOUSEBUTTONDOWN,
)
_open: WeakSet["Window"] = WeakSet()


class Window:
    """Opens at the first frame. Once closed, by the program or by the user, it shows nothing."""

    def __init__(self, title: str) -> None:
        self.title, self.closed = title, False
        self._window: pygame.Window | None = None
        self._events: list[pygame.Event] = []
        self._shown_at = 0.0
        self._place, self._zoom = pygame.Rect(), 1.0

    def show(self, frame: Pixels, seconds: float = 0.0) -> None:
        """Show `frame`, no sooner than `seconds` after the last one."""
        while not self.closed and (left := self._shown_at + seconds - time.perf_counter()) > 0:
            self.wait(min(left, 0.02))
        if self.closed:
            return
        self._shown_at = time.perf_counter()
        image = as_surface(frame)
        if self._window is None:
            self._window = self._opened(image.get_rect())
        screen = self._window.get_surface()
        self._place = image.get_rect().fit(screen.get_rect())
        self._zoom = max(self._place.width, 1) / image.get_width()
        if self._place.size != image.get_size():
            image = pygame.transform.smoothscale(image, self._place.size)
        screen.fill(theme.WHITE)
        screen.blit(image, self._place)
        self._window.flip()
        _deliver_events()

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)
        _deliver_events()

    def take_events(self) -> list[pygame.Event]:
        """The keys, clicks and reasons to redraw since the last call."""
        events, self._events = self._events, []
        return events

    def in_frame(self, click: tuple[int, int]) -> tuple[float, float]:
        """The frame's pixel under a point of the window, which may have been resized."""
        return (click[0] - self._place.x) / self._zoom, (click[1] - self._place.y) / self._zoom

    def close(self) -> None:
        self.closed = True
        self._release()

    def _opened(self, size: pygame.Rect) -> pygame.Window:
        pygame.display.init()
        if not _open:
            pygame.register_quit(_release_all)
        _open.add(self)
        desktop = pygame.Rect((0, 0), pygame.display.get_desktop_sizes()[0]).scale_by(0.92)
        if size.width > desktop.width or size.height > desktop.height:
            size = size.fit(desktop)
        return pygame.Window(self.title, size.size, resizable=True)

    def _release(self) -> None:
        _open.discard(self)
        if self._window is not None and pygame.display.get_init():
            self._window.destroy()
        self._window = None

    def _receive(self, event: pygame.Event) -> None:
        if event.type == pygame.WINDOWCLOSE or getattr(event, "key", None) == pygame.K_ESCAPE:
            self.close()
        else:
            self._events = [*self._events[-255:], event]


def _deliver_events() -> None:
    """pygame has one queue for all windows."""
    if not _open or not pygame.display.get_init():
        return
    for event in pygame.event.get():
        for window in list(_open):
            if event.type == pygame.QUIT:  # the whole program's, as from Cmd-Q
                window.close()
            elif event.type in _EVENTS and getattr(event, "window", None) is window._window:
                window._receive(event)


def _release_all() -> None:
    """Another library's pygame.quit() is about to free our windows. The next frame reopens them."""
    for window in list(_open):
        window._release()
