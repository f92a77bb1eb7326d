"""Small helpers for drawing."""

import zlib

import numpy as np

from models.arrays import Floats, Ints


def allocate(weights: Floats, count: int) -> Ints:
    """Return `count` ascending indices, each as often as its share of `weights` asks."""
    return np.searchsorted(np.cumsum(weights) / np.sum(weights), (np.arange(count) + 0.5) / count)


def subseed(seed: int, *purpose: object) -> int:
    """Return a seed of its own for each purpose, whatever else is drawn, and in whatever order."""
    return zlib.crc32(" ".join(map(str, (seed, *purpose))).encode())
