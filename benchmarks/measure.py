"""Time a command, and watch the memory of all its processes."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

import psutil

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"
_WATCH_SECONDS = 0.25


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float
    peak_gb: float
    """The resident memory of all its processes together."""
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU), {self.peak_gb:.2f} GB"


def measure(command: Sequence[object], variables: Mapping[str, str] | None = None) -> Measured:
    words, environment = list(map(str, command)), os.environ | dict(variables or {})
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        before, start, peak = os.times(), time.perf_counter(), 0
        process = psutil.Popen(words, stdout=output, stderr=errors, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(_WATCH_SECONDS)
        seconds, after = time.perf_counter() - start, os.times()
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(f"{' '.join(words)} failed:\n{errors.read()}")
        cpu_seconds = sum(after[2:4]) - sum(before[2:4])
        return Measured(seconds, cpu_seconds, peak / 1e9, output.read())


def excesswatch(database_url: str, *arguments: object, **settings: str) -> Measured:
    """Measure the command as a user runs it: `excesswatch(url, "run", PROCESSES="1")`."""
    settings["DATABASE_URL"] = database_url
    variables = {f"EXCESSWATCH_{name}": value for name, value in settings.items()}
    return measure([sys.executable, "-m", "workers", *arguments], variables)


def machine() -> str:
    memory_gb = psutil.virtual_memory().total / 1e9
    python = f"Python {platform.python_version()}"
    return f"{os.cpu_count()} cores ({platform.machine()}), {memory_gb:.0f} GB, {python}"
