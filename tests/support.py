import os
import shutil
import subprocess

import pytest


def missing(reason):
    """Skip a test for want of a service or of data, except in CI, where nothing may skip."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def certify(folder, name):
    """Write a self-signed `cert.pem` and `key.pem` for a name such as `IP:127.0.0.1`."""
    if not shutil.which("openssl"):
        missing("needs openssl, to make a certificate")
    command = f"""openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2
    -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName={name}"""
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / "cert.pem", folder / "key.pem"


PATIENCE_MS = 180_000
"""How long a browser waits for a page on a busy machine."""
