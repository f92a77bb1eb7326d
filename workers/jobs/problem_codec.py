"""A model with its data as bytes, for another machine to fit. Nothing here is pickled."""

import json
from dataclasses import asdict
from functools import partial
from typing import IO, Any, get_type_hints

import numpy as np
import zstandard
from pydantic import TypeAdapter

from models.latent.model import Problem

_ARRAYS = ("outcome", "offset")
_CHOICES = {
    name: TypeAdapter[Any](hint)
    for name, hint in get_type_hints(Problem).items()
    if name not in (*_ARRAYS, "columns")
}


def encode_problem(problem: Problem, file: IO[bytes]) -> None:
    """Write arrays in NumPy's format, compressed as they go; the first holds the rest as JSON."""
    names = sorted(problem.model.reads())
    header = {name: getattr(problem, name) for name in _CHOICES}
    header |= {"model": asdict(problem.model), "columns": names}
    text = json.dumps(header, default=lambda value: value.tolist()).encode()
    with zstandard.ZstdCompressor(level=1).stream_writer(file, closefd=False) as stream:
        for array in (text, problem.outcome, problem.offset, *(problem.columns[n] for n in names)):
            np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def decode_problem(stored: bytes) -> Problem:
    with zstandard.ZstdDecompressor().stream_reader(stored) as stream:
        read = partial(np.lib.format.read_array, stream, allow_pickle=False)
        header = json.loads(read().item())
        names = header.pop("columns")
        outcome, offset, *columns = (read() for _ in (*_ARRAYS, *names))
    choices = {name: _CHOICES[name].validate_python(value) for name, value in header.items()}
    return Problem(
        columns=dict(zip(names, columns, strict=True)), outcome=outcome, offset=offset, **choices
    )
