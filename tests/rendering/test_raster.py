import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from safely_gym.rendering.canvas import Canvas

WHITE = (255, 255, 255)


def inked(draw):
    canvas = Canvas(np.zeros((100, 120, 3), dtype=np.uint8))
    draw(canvas)
    return canvas.pixels[..., 0] / 255


@given(st.floats(4, 40), st.floats(4, 40), st.floats(0, 3.2), st.floats(-1, 1))
def test_an_ellipse_has_its_area_centre_and_moments(a, b, angle, shift):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    shape = turn @ np.diag([a * a, b * b]) @ turn.T
    ink = inked(lambda canvas: canvas.ellipses([60 + shift, 50], shape, WHITE)).ravel()
    points = np.indices((100, 120))[::-1].reshape(2, -1)
    assert ink.sum() == pytest.approx(np.pi * a * b, rel=0.03)
    np.testing.assert_allclose(points @ ink / ink.sum(), [60 + shift, 50], atol=0.06)
    np.testing.assert_allclose(4 * np.cov(points, aweights=ink, ddof=0), shape, rtol=0.02, atol=2)


def test_outlines_and_strokes_have_their_width_and_opacity():
    ring = inked(lambda canvas: canvas.discs([60, 50], 30, WHITE, 0.5, outline=2))
    assert ring.sum() == pytest.approx(2 * np.pi * 30, rel=0.02) and ring[50, 60] == 0
    for end in ([90, 10], [10, 90], [74, 58]):
        line = inked(lambda canvas, end=end: canvas.line([[10, 10], end], 3, WHITE, 0.5))
        assert line.sum() == pytest.approx(80 * 3 * 0.5, rel=0.02)


@given(st.lists(st.floats() | st.floats(-50, 50), min_size=5, max_size=5))
def test_no_number_draws_outside_the_canvas(numbers):
    memory = np.zeros((60, 20, 3), dtype=np.uint8)
    canvas, (x, y, a, b, c) = Canvas(memory[20:40]), numbers
    for outline in (0, 2):
        canvas.ellipses([x, y], [[a, b], [b, c]], WHITE, outline=outline)
    canvas.strokes([x, y], [a, b], 2, WHITE)
    assert not memory[:20].any() and not memory[40:].any()
