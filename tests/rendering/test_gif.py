import numpy as np
import pytest
from PIL import Image, ImageSequence

from safely_gym import SafelyError
from safely_gym.registry import make_env
from safely_gym.rendering.gif import writing_gif


def test_it_plays_back_as_the_frames_were(tmp_path):
    env, frames = make_env("Cube", render_mode="rgb_array"), []
    env.reset(seed=0)
    for _ in range(6):
        env.step(([0.3, 0.2, 0.4], [1]))
        frames.append(env.render())
    frames.append(frames[-1])
    with writing_gif(tmp_path / "a.gif") as gif:
        for index, frame in enumerate(frames):
            gif.add(frame, 0.1 * (index + 1))
    with Image.open(tmp_path / "a.gif") as video:
        assert video.info["loop"] == 0
        for index, (found, frame) in enumerate(
            zip(ImageSequence.Iterator(video), frames, strict=True)
        ):
            error = np.abs(np.asarray(found.convert("RGB"), dtype=int) - frame)
            assert error.mean() < 0.4 and error.max() < 48
            assert found.info["duration"] == 100 * (index + 1)
    assert (tmp_path / "a.gif").stat().st_size < 120_000


@pytest.mark.parametrize(
    ("name", "message"), [("a.mp4", r"ends in \.gif"), ("no/a.gif", "cannot be written")]
)
def test_a_bad_path_is_refused_before_the_first_frame(name, message, tmp_path):
    with pytest.raises(SafelyError, match=message), writing_gif(tmp_path / name):
        pytest.fail("the block ran")
