import os

import pytest


def missing(reason):
    """Skip a test for want of a service or of data, except in CI, where nothing may skip."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
