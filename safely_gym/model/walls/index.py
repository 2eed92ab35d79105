"""A tree of bounding boxes over line segments, which makes questions about them quick."""

from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined, kernel

_LEAF_SIZE = 4
_BITS = 30  # of each coordinate, in a segment's place on the Z-order curve


class WallIndex(NamedTuple):
    """Segments as kernels take them. It holds no scratch space, so anyone may share it.

    Nodes are stored depth first. A search goes on to `node + 1` to enter a node, and to
    `skip[node]` to pass it by. The two are the same for a leaf.
    """

    segments: Floats  # (S, 4) as x0 y0 x1 y1, sorted so that each node's are consecutive
    boxes: Floats  # (N, 4) as low x, low y, high x, high y
    first: Ints  # (N + 1,): a leaf holds the segments from first[node] up to first[node + 1]
    skip: Ints  # (N,)


def build_index(segments: Floats) -> tuple[WallIndex, Ints]:
    """Index `segments` (S, 4), which must be finite, C-ordered floats.

    Returns the index, and for each of its segments the row that it had in `segments`.
    """
    count = len(segments)
    if count == 0:
        nothing = np.empty(0, np.int64)
        return WallIndex(
            np.empty((0, 4)), np.empty((0, 4)), np.zeros(1, np.int64), nothing
        ), nothing
    codes = np.empty(count, np.int64)
    _place_on_curve(segments, codes)
    order = np.argsort(codes, kind="stable")
    index = WallIndex(
        segments=segments.take(order, axis=0),
        boxes=np.empty((2 * count, 4)),
        first=np.empty(2 * count + 1, np.int64),
        skip=np.empty(2 * count, np.int64),
    )
    nodes = _grow_tree(index, codes[order], np.empty(count + 1, np.int64))
    trimmed = WallIndex(
        index.segments,
        index.boxes[:nodes].copy(),
        index.first[: nodes + 1].copy(),
        index.skip[:nodes].copy(),
    )
    return trimmed, order


@inlined
def _spread(bits: int) -> int:
    """Put a zero between every two bits."""
    bits = (bits | bits << 16) & 0x0000FFFF0000FFFF
    bits = (bits | bits << 8) & 0x00FF00FF00FF00FF
    bits = (bits | bits << 4) & 0x0F0F0F0F0F0F0F0F
    bits = (bits | bits << 2) & 0x3333333333333333
    return (bits | bits << 1) & 0x5555555555555555


@kernel
def _place_on_curve(segments: Floats, codes: Ints) -> None:
    """Give each segment's middle its place on a Z-order curve, where neighbours stay close."""
    low_x = low_y = np.inf
    high_x = high_y = -np.inf
    for i in range(len(segments)):
        low_x = min(low_x, segments[i, 0] + segments[i, 2])
        low_y = min(low_y, segments[i, 1] + segments[i, 3])
        high_x = max(high_x, segments[i, 0] + segments[i, 2])
        high_y = max(high_y, segments[i, 1] + segments[i, 3])
    extent = max(high_x - low_x, high_y - low_y)
    scale = (1 << _BITS) / extent if extent > 1e-290 else 0.0
    for i in range(len(segments)):
        column = max(int((segments[i, 0] + segments[i, 2] - low_x) * scale), 0)
        row = max(int((segments[i, 1] + segments[i, 3] - low_y) * scale), 0)
        codes[i] = _spread(column) | _spread(row) << 1


@inlined
def _split(codes: Ints, start: int, end: int) -> int:
    """Where the highest bit that differs among the sorted `codes[start:end]` turns on."""
    if codes[start] == codes[end - 1]:
        return (start + end) // 2
    low = start
    high = end - 1
    while high - low > 1:
        middle = (low + high) // 2
        if codes[middle] ^ codes[start] < codes[middle] ^ codes[end - 1]:
            low = middle
        else:
            high = middle
    return high


@kernel
def _grow_tree(index: WallIndex, codes: Ints, ends: Ints) -> int:
    """Fill the index's nodes, and return their number. `ends` is scratch space for a stack."""
    nodes = 0
    start = 0
    ends[0] = len(codes)
    depth = 1
    while depth > 0:
        end = ends[depth - 1]
        index.first[nodes] = start
        if end - start <= _LEAF_SIZE:
            index.skip[nodes] = nodes + 1
            start = end
            depth -= 1
        else:
            index.skip[nodes] = -1
            ends[depth] = _split(codes, start, end)
            depth += 1
        nodes += 1
    index.first[nodes] = len(codes)

    boxes = index.boxes
    for node in range(nodes - 1, -1, -1):
        is_leaf = index.skip[node] >= 0
        right = node if is_leaf else index.skip[node + 1]
        index.skip[node] = index.skip[right]
        for axis in range(2):
            low = np.inf if is_leaf else min(boxes[node + 1, axis], boxes[right, axis])
            high = -np.inf if is_leaf else max(boxes[node + 1, axis + 2], boxes[right, axis + 2])
            for i in range(index.first[node], index.first[node + 1]):
                low = min(low, min(index.segments[i, axis], index.segments[i, axis + 2]))
                high = max(high, max(index.segments[i, axis], index.segments[i, axis + 2]))
            boxes[node, axis] = low
            boxes[node, axis + 2] = high
    return nodes
