"""How many more people died than expected: from a data frame to results.

    import excesswatch

    with excesswatch.open("mine.db") as watch:  # or excesswatch.connect(url, key=...)
        watch.add(deaths)
        watch.run()
        watch.excess(age="65+", by="year")

The names in `__all__` stay compatible between releases. Everything else is private.
"""

from excesswatch._errors import DataWarning, Error, InputError, NotFoundError, ServiceError
from excesswatch._results import Chart, Imported, Run
from excesswatch._watch import Watch, connect, open

__all__ = [
    "Chart",
    "DataWarning",
    "Error",
    "Imported",
    "InputError",
    "NotFoundError",
    "Run",
    "ServiceError",
    "Watch",
    "connect",
    "open",
]
