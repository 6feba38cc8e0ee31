"""Asking the processor for memory that a kernel will read soon.

A look-up in a large table waits for memory far longer than it computes. A loop that knows its
next keys can have many such waits overlap.
"""

from rerank.runtime.arrays import Array

AHEAD = 16
"""About how many steps of a tight loop pass while memory answers."""


def prefetch(array: Array, index: int) -> None:
    """Start to load `array[index]`, of a contiguous vector. It changes no result.

    `compiler` gives kernels the instruction; in Python there is nothing to do.
    """
