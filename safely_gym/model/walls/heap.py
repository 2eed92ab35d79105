"""A priority queue for kernels."""

from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined


class Heap(NamedTuple):
    """A binary heap with the least key first. Its user counts the entries."""

    keys: Floats
    items: Ints


def empty_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity), np.empty(capacity, np.int64))


@inlined
def push(heap: Heap, size: int, key: float, item: int) -> int:
    """Add an entry to a heap of `size` entries, and return the new size."""
    place = size
    while place > 0 and heap.keys[(place - 1) >> 1] > key:
        parent = (place - 1) >> 1
        heap.keys[place] = heap.keys[parent]
        heap.items[place] = heap.items[parent]
        place = parent
    heap.keys[place] = key
    heap.items[place] = item
    return size + 1


@inlined
def drop_first(heap: Heap, size: int) -> int:
    """Remove the first entry of a heap of `size` entries, and return the new size."""
    size -= 1
    key = heap.keys[size]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += heap.keys[child + 1] < heap.keys[child]
        if heap.keys[child] >= key:
            break
        heap.keys[place] = heap.keys[child]
        heap.items[place] = heap.items[child]
        place = child
    heap.keys[place] = key
    heap.items[place] = heap.items[size]
    return size
