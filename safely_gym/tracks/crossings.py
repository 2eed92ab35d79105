"""Where and when a robot may cross a recorded scene."""

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.tracks.recording import SAME_INSTANT, Recording

COMPANY = 5  # people about at the start, where the recording has so many
SHORTEST, LONGEST = 5.0, 16.0  # m, of a crossing

_ROUTES = 128  # of each kind
_MARKS = 20_000
_LANE = 1.5  # m to each side of a route: the traffic that sets its ends
_KERB = 1.0  # m that a route across the flow starts outside it
_MARGIN = 2.0  # m of room round the scene


def plan_routes(recording: Recording) -> Floats:
    """(2, routes, 2, 2): along and across the main flow, both ends of each route.

    Each passes through a busy spot in the middle of the flow. One along the flow spans the middle
    80 % of its lane's traffic, short of the edges where people appear; one across spans it all.
    """
    generator = np.random.default_rng(0)
    marks, headings = _traffic(recording, generator)
    centre = np.median(marks, axis=0)
    along = np.linalg.eigh(headings.T @ headings)[1][:, -1]
    along *= np.sign(along[np.argmax(np.abs(along))])
    axes = np.array([along, [-along[1], along[0]]])
    marks = (marks - centre) @ axes.T
    routes = np.empty((2, _ROUTES, 2, 2))
    for index, spot in enumerate(generator.choice(_busy(marks), _ROUTES)):
        offsets = np.abs(marks - spot)
        for kind, (share, beyond) in enumerate(((0.1, 0.0), (0.02, _KERB))):
            lane = marks[(offsets[:, 1 - kind] <= _LANE) & (offsets[:, kind] <= LONGEST), kind]
            low, high = np.quantile(lane, [share, 1 - share]) + np.array([-beyond, beyond])
            low, high = min(low, spot[kind] - _KERB), max(high, spot[kind] + _KERB)
            half = np.clip(high - low, SHORTEST, LONGEST) / 2
            middle = np.clip((low + high) / 2, spot[kind] - half + _KERB, spot[kind] + half - _KERB)
            routes[kind, index] = spot
            routes[kind, index, :, kind] = middle - half, middle + half
    return routes @ axes + centre


def _traffic(recording: Recording, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Points spread evenly over all the distance walked, and the direction at each."""
    moves = np.diff(recording.position, axis=0) * recording.joined[:, None]
    lengths = np.linalg.norm(moves, axis=1)
    if not lengths.any():
        return recording.position, np.array([[1.0, 0.0]])
    # Visit by visit, so that the routes do not depend on how the people are numbered.
    rows = np.concatenate([np.arange(first, last) for first, last in recording.visits])
    rows = generator.choice(rows, _MARKS, p=lengths[rows] / lengths[rows].sum())
    marks = recording.position[rows] + generator.random((_MARKS, 1)) * moves[rows]
    return marks, moves[rows] / lengths[rows, None]


def _busy(marks: Floats) -> Floats:
    """Of the marks in the middle 60 % of the flow's length, the half in the fullest 1 m squares."""
    low, high = np.quantile(marks[:, 0], [0.2, 0.8], method="nearest")
    marks = marks[(low <= marks[:, 0]) & (marks[:, 0] <= high)]
    _, square, counts = np.unique(
        np.floor(marks) @ [1, 1j], return_inverse=True, return_counts=True
    )
    return marks[counts[square] >= np.median(counts[square])]


def scene_bounds(recording: Recording, routes: Floats) -> Floats:
    """(2, 2): a box round the people and the routes. A lone sample after a jump does not count."""
    points = np.vstack([recording.position[recording.is_walked], routes.reshape(-1, 2)])
    low, high = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
    return np.column_stack([np.floor(low), np.ceil(high)])


def start_windows(recording: Recording, dt: float, crossing_time: float) -> tuple[Ints, Ints]:
    """Runs of steps, counted from the recording's start, at which an episode may begin.

    Returns each run's first step and its length. They have as much company as the recording
    allows and, if any has, `crossing_time` seconds of it still to come.
    """
    enter, leave = (recording.time[recording.visits] - recording.time.min()).T
    come = np.ceil((enter - SAME_INSTANT) / dt).astype(np.int64)
    go = np.floor((leave + SAME_INSTANT) / dt).astype(np.int64) + 1
    edges = np.unique([come, go])
    heads = np.searchsorted(come, edges, "right") - np.searchsorted(np.sort(go), edges, "right")
    enough = heads[:-1] >= min(COMPANY, heads.max())
    first, end = edges[:-1][enough], edges[1:][enough]
    latest = max(edges[-1] - round(crossing_time / dt), first[0] + (end[-1] - first[0]) // 4 + 1)
    lengths = np.minimum(end, latest) - first
    return first[lengths > 0], lengths[lengths > 0]
