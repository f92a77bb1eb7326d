"""Start and end the private server of `open`.

The fits need their own processes and thread settings, and the packages `app` and `models` would
clash with the caller's modules. So all of it runs in a child: see `workers/jobs/private.py`.
"""

import json
import os
import subprocess
import sys
import sysconfig
import threading
import weakref
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

from excesswatch._errors import ServiceError

_START = "from workers.jobs.private import main; main()"
_SHUTDOWN_SECONDS = 15
_KEPT_LINES = 20


class Child:
    """A running server. It ends on `stop`, when this object is dropped, or with this process."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],  # -P keeps the working folder off its path.
            env=_environment(settings),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C cancels the caller's job, not the server.
        )
        output, self._lines = self._process.stdout, deque[bytes](maxlen=_KEPT_LINES)
        assert output
        reader = threading.Thread(target=self._lines.extend, args=(output,), daemon=True)
        self.stop = weakref.finalize(self, _stop, self._process, reader, os.getpid())
        try:
            self.url, self.key = self._wait_until_ready(output)
        except BaseException:
            self._process.kill()
            self.stop()
            raise
        reader.start()

    def _wait_until_ready(self, output: IO[bytes]) -> list[str]:
        for line in output:
            word, _, rest = line.decode(errors="replace").partition(" ")
            if word == "READY":
                return rest.split()
            if word == "FAILED":
                raise ServiceError(json.loads(rest))
            self._lines.append(line)
        raise ServiceError(f"excesswatch could not start:\n{self.log}")

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    @property
    def log(self) -> str:
        """The last lines that it printed."""
        return b"".join(self._lines.copy()).decode(errors="replace")


def _environment(settings: Mapping[str, str]) -> dict[str, str]:
    """Pass on the caller's settings, and of its path only the folders with installed packages."""
    ours = Path(__file__).parents[1]
    installed = [path for path in map(Path, sys.path) if any(path.glob("*.dist-info"))]
    paths = [sysconfig.get_path("stdlib"), ours, *(path.resolve() for path in installed)]
    unwanted = ("EXCESSWATCH_BROKER_URL", "MPLBACKEND")
    variables = {name: value for name, value in os.environ.items() if name not in unwanted}
    variables["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    return variables | {f"EXCESSWATCH_{name}": value for name, value in settings.items()}


def _stop(process: subprocess.Popen[bytes], reader: threading.Thread, owner: int) -> None:
    if os.getpid() != owner:  # A fork of the caller is ending.
        return
    assert process.stdin
    assert process.stdout
    with suppress(OSError), process.stdin as pipe:
        pipe.write(b"\n")
    try:
        process.wait(_SHUTDOWN_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    # The child's own children share its output, which ends once they have all gone.
    if reader.is_alive() and reader is not threading.current_thread():
        reader.join(_SHUTDOWN_SECONDS)
    if not reader.is_alive():
        process.stdout.close()
