"""The exceptions and the warning. Their messages are those of the command line."""

import inspect
import warnings
from collections.abc import Iterable


class Error(Exception):
    """The base of all errors of excesswatch. The message names the cause and the remedy."""

    __module__ = "excesswatch"


class InputError(Error, ValueError):
    """Data, an option or a parameter was refused, or the data do not allow this run."""

    __module__ = "excesswatch"


class NotFoundError(Error, LookupError):
    """There is no such run, release, route or chart, or a run no longer has its draws."""

    __module__ = "excesswatch"


class ServiceError(Error):
    """The service or the database cannot be reached, refused the key, or failed."""

    __module__ = "excesswatch"


class DataWarning(UserWarning):
    """Something to know before relying on the figures."""

    __module__ = "excesswatch"


def warn(messages: Iterable[str]) -> None:
    """Issue each as a `DataWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message.removeprefix("Warning: "), DataWarning, stacklevel=level)
