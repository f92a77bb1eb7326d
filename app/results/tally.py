"""A tally is all that a run knows of one area in one year. This module encodes it for the store.

Every array starts with (period, stratum) and can be summed over periods, areas and strata:

    observed        NaN where unknown
    unknown         how many cells are unknown
    incomplete      how many cells are not complete
    expected_mean
    expected, late  with a last axis of joint draws
    typical         like `expected`, under typical weather; only in a summer study's own areas
    population      mean head count; only in a run that has one
    covid_0, ...    NaN where unknown; each with strata of its own
"""

import io
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from app.errors import UserError

Tally = dict[str, NDArray[Any]]
_FORMAT = b"EWD1"
"""A blob is these bytes, then one zstd frame that holds a NumPy .npz without pickles."""


def covid_name(split: int) -> str:
    return f"covid_{split}"


def without_typical(tally: Tally) -> Tally:
    """Drop the typical-weather draws. They are summed over heat days, which differ by area."""
    return {name: values for name, values in tally.items() if name != "typical"}


def sum_type(values: NDArray[Any]) -> type[np.float64 | np.int32]:
    """Stored integers are as narrow as they can be, so sums must widen them."""
    return np.float64 if values.dtype.kind == "f" else np.int32


def _narrow(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "f":
        return values
    lowest, highest = int(values.min()), int(values.max())
    return values.astype(np.min_scalar_type(highest if lowest >= 0 else min(lowest, -highest - 1)))


def narrowed(tally: Tally) -> Tally:
    """Return the tally as it is stored, with integers as narrow as they can be."""
    return {name: _narrow(values) for name, values in tally.items()}


def encode(tally: Tally) -> bytes:
    archive = io.BytesIO()
    arrays: dict[str, Any] = narrowed(tally)
    np.savez(archive, **arrays)
    return _FORMAT + zstandard.compress(archive.getbuffer(), 1)


def decode(blob: bytes) -> Tally:
    if not blob.startswith(_FORMAT):
        raise UserError("these draws were written by a newer excesswatch: upgrade this one")
    with np.load(io.BytesIO(zstandard.decompress(blob[len(_FORMAT) :])), allow_pickle=False) as npz:
        return dict(npz)
