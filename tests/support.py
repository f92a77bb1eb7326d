import os

import pytest


def missing(reason):
    """Skip a test for want of a service or of data, except in CI, where nothing may skip."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


PATIENCE_MS = 180_000
"""How long a browser waits for a page on a busy machine."""
