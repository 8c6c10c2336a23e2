"""Making a process of our own fit to sample. A program that imports Integray is left as it is."""

import functools

import numpy as np


@functools.cache
def keep_blocks_in_memory() -> None:
    """Freeing one large array teaches glibc to keep block-sized ones, instead of faulting them in afresh."""
    np.empty(30 * 2**20, np.uint8)
