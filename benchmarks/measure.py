"""Time a command, watch the memory of all its processes, and sum up runs that alternate."""

import argparse
import compileall
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from threading import Event
from typing import TypeVar

import numpy as np
import psutil
from numpy.typing import ArrayLike

K = TypeVar("K")
T = TypeVar("T")

CHECKOUT = Path(__file__).parents[1]
REAL_DATA = CHECKOUT.parent / "shared" / "data"
RELEASE = "66a80e0"
_WATCH_SECONDS = 0.2


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float
    peak_gb: float
    """The resident memory of all its processes together."""
    output: str

    def __str__(self) -> str:
        return describe([self])


def command_line(about: str | None, small: str, release: bool = False) -> argparse.ArgumentParser:
    """Return the flags that benchmarks share. `small` says what --small does."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--small", action="store_true", help=small)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each side; 5 by default")
    if release:
        explained = f"time this commit beside the checkout; {RELEASE} if none is named"
        parser.add_argument("--release", nargs="?", const=RELEASE, metavar="COMMIT", help=explained)
    return parser


def alternate(run: Callable[[K], T], sides: Sequence[K], repeats: int) -> list[list[T]]:
    """Return each side's results. The sides take turns, so a slow spell hits them alike."""
    rounds = [[run(side) for side in sides] for _ in range(repeats)]
    return [list(results) for results in zip(*rounds, strict=True)]


def spread(values: ArrayLike, unit: str = "") -> str:
    """Write the median and the range, like "1.52 s (1.48 to 1.61)"."""
    low, median, high = (
        np.format_float_positional(value, 3, fractional=False, trim="-")
        for value in np.quantile(values, [0, 0.5, 1])
    )
    return f"{median} {unit}".strip() + (f" ({low} to {high})" if np.size(values) > 1 else "")


def times(values: ArrayLike, others: ArrayLike) -> str:
    """Write the median and the range of the ratio between two sides, turn by turn."""
    return spread(np.divide(values, others), "times")


def _figures(runs: Sequence[Measured]) -> np.ndarray:
    return np.transpose([(run.seconds, run.cpu_seconds, run.peak_gb) for run in runs])


def describe(runs: Sequence[Measured]) -> str:
    return ", ".join(map(spread, _figures(runs), ("s", "s of CPU", "GB")))


def compare(runs: Sequence[Measured], others: Sequence[Measured]) -> str:
    """Write how much more `runs` take than `others`."""
    seconds, cpu, memory = map(times, _figures(runs), _figures(others))
    return f"{seconds} the time, {cpu} the CPU, {memory} the memory"


def _watch_memory(pid: int, ended: Event) -> int:
    peak = 0
    while not ended.wait(_WATCH_SECONDS):
        with suppress(psutil.Error):
            family = (parent := psutil.Process(pid), *parent.children(recursive=True))
            peak = max(peak, sum(member.memory_info().rss for member in family))
    return max(peak, 1)


def measure(
    command: Sequence[object], variables: Mapping[str, str] | None = None, folder: Path = CHECKOUT
) -> Measured:
    words, environment = list(map(str, command)), os.environ | dict(variables or {})
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        before, start, ended = os.times(), time.perf_counter(), Event()
        process = subprocess.Popen(words, stdout=output, stderr=errors, env=environment, cwd=folder)
        with ThreadPoolExecutor(1) as watcher:
            peak = watcher.submit(_watch_memory, process.pid, ended)
            try:
                process.wait()
            finally:
                ended.set()
            seconds, after = time.perf_counter() - start, os.times()
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(f"{' '.join(words)} failed:\n{errors.read()}")
        cpu_seconds = sum(after[2:4]) - sum(before[2:4])
        return Measured(seconds, cpu_seconds, peak.result() / 1e9, output.read())


def excesswatch(
    database_url: str, *arguments: object, source: Path = CHECKOUT, **settings: str
) -> Measured:
    """Measure the command as a user runs it: `excesswatch(url, "run", PROCESSES="1")`."""
    settings["DATABASE_URL"] = database_url
    variables = {f"EXCESSWATCH_{name}": value for name, value in settings.items()}
    variables["PYTHONPATH"] = str(source)
    return measure([sys.executable, "-m", "workers", *arguments], variables, source)


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    """Yield a folder with a commit's code, taken from git and compiled as an installed one is."""
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        sys.exit(f"--release needs a git checkout that has the commit {commit}")
    with TemporaryDirectory() as name:
        subprocess.run(["tar", "-x"], cwd=name, input=archive.stdout, check=True)
        # The first release served Swagger's assets with a library that is no longer installed.
        Path(name, "fastapi_offline.py").write_text(
            "import fastapi\nFastAPIOffline = lambda static_url, **rest: fastapi.FastAPI(**rest)"
        )
        compileall.compile_dir(name, quiet=1)
        yield Path(name)


def machine() -> str:
    memory_gb = psutil.virtual_memory().total / 1e9
    python = f"Python {platform.python_version()}"
    return f"{os.cpu_count()} cores ({platform.machine()}), {memory_gb:.0f} GB, {python}"
