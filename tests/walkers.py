"""Small invented recordings, and the real ones where they are at hand."""

from pathlib import Path

import numpy as np
import pytest

from safely_gym.tracks import Recording

REAL = Path(__file__).resolve().parents[2] / "shared" / "tracks"
needs_real = pytest.mark.skipif(not REAL.is_dir(), reason="../shared/tracks is absent")


def samples(people=8, length=20, seed=0):
    """Rows of frame, id, x, y: walks at about 1.2 m/s, sampled every 10 of 25 frames a second."""
    generator, rows = np.random.default_rng(seed), []
    for person in range(people):
        angle = generator.uniform(0, 2 * np.pi) + np.cumsum(generator.normal(0, 0.05, length))
        steps = 0.48 * np.column_stack([np.cos(angle), np.sin(angle)])
        path = np.round(generator.uniform(-4, 4, 2) + np.cumsum(steps, axis=0), 3)
        rows += [(10 * (person + k), person + 1, *place) for k, place in enumerate(path.tolist())]
    return sorted(rows)


def table(pattern="{f}\t{i}\t{x}\t{y}", head="", rows=None):
    lines = [
        pattern.format(f=f, i=i, x=x, y=y, t=f / 25, ms=40 * f, xc=100 * x, yc=100 * y)
        for f, i, x, y in rows or samples()
    ]
    return head + "\n".join(lines) + "\n"


def recording_of(*tracks):
    """Each track is rows of time, x, y."""
    rows = np.vstack(tracks).astype(float)
    person = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    return Recording(
        "invented", tuple(map(str, range(len(tracks)))), person, rows[:, 0], rows[:, 1:]
    )
