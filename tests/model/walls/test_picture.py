import numpy as np
import pytest

from safely_gym.model.walls.geometry import Walls
from safely_gym.model.walls.picture import thumbnail

BOX = np.array([[0.0, 20.0], [0.0, 14.0]])


@pytest.mark.parametrize("side", [50, 450, 900])
@pytest.mark.parametrize(
    ("segment", "edge"),
    [
        ([0, 0, 20, 0], np.s_[-1]),
        ([0, 14, 20, 14], np.s_[0]),
        ([0, 0, 0, 14], np.s_[:, 0]),
        ([20, 0, 20, 14], np.s_[:, -1]),
    ],
)
def test_a_wall_on_a_bound_is_drawn_along_that_edge(segment, edge, side):
    for ends in (segment, segment[2:] + segment[:2]):
        pixels = np.asarray(thumbnail(Walls([ends]), BOX, side))
        assert pixels[edge].all()
        assert not pixels[3:-3, 3:-3].any()
