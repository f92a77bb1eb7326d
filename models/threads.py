"""Spread independent pieces of array work over the cores. NumPy lets threads run side by side.

Each piece must have its own random seed. Results come in order, so they never depend on the cores.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

# More threads would only wait for the interpreter, each with its arrays in memory.
_MAX_THREADS = 4
_threads = ContextVar("threads", default=1)


@contextmanager
def using_cores(cores: int) -> Iterator[None]:
    """Let `in_threads` use these cores within the block. Elsewhere it uses one."""
    token = _threads.set(min(cores, _MAX_THREADS))
    try:
        yield
    finally:
        _threads.reset(token)


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`, but a few items ahead of the reader."""
    threads = _threads.get()
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[R]] = deque()
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
