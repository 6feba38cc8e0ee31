"""A binary heap in an array, for kernels. The highest score is at place 0."""

import numpy as np

from rerank.runtime.arrays import Array, record
from rerank.runtime.kernels import helper

ENTRY = record(score=np.float64, value=np.int64)


@helper
def heap_push(heap: Array, size: int, score: float, value: int) -> int:
    """Returns the new size."""
    place = size
    while place and heap[(place - 1) >> 1].score < score:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].score, heap[place].value = score, value
    return size + 1


@helper
def heap_pop(heap: Array, size: int) -> int:
    size -= 1
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1].score > heap[child].score
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    # The hole went to the bottom, where the last entry nearly always belongs.
    heap_push(heap, place, heap[size].score, heap[size].value)
    return size
