"""A `rediss://` broker, against a real Redis that speaks only TLS."""

import shutil

import pytest
import redis
from typer.testing import CliRunner

from app.jobs.job import JobRef, NewJob
from app.jobs.queries import add_job
from app.settings import Settings
from tests.cluster import Cluster, free_port
from tests.support import certify, missing
from workers.cli.main import cli
from workers.jobs.celery_app import Broker, make_celery


@pytest.fixture
def cluster(sqlite_url, tmp_path):
    """Its Redis has a self-signed certificate for 127.0.0.1, but not for `localhost`."""
    if not shutil.which("redis-server"):
        missing("needs redis-server")
    certify(tmp_path, "IP:127.0.0.1")
    port = free_port()
    serve = (
        f"redis-server --bind 127.0.0.1 --port 0 --tls-port {port} --tls-auth-clients no "
        "--tls-cert-file cert.pem --tls-key-file key.pem"
    )
    with Cluster(sqlite_url, tmp_path, broker=None) as cluster:
        cluster.spawn("redis", [*serve.split(), "--save", ""])
        cluster.broker_url = f"rediss://127.0.0.1:{port}/0?ssl_ca_certs={tmp_path / 'cert.pem'}"
        with redis.Redis.from_url(cluster.broker_url) as cluster.redis:
            cluster.until(cluster.redis.ping, ignoring=redis.ConnectionError)
            yield cluster


def test_only_a_trusted_certificate_for_the_right_name_is_accepted(cluster, monkeypatch, caplog):
    trusted = cluster.broker_url
    plain = trusted.partition("?")[0]
    monkeypatch.setenv("EXCESSWATCH_DATABASE_URL", cluster.variables["DATABASE_URL"])
    for url, is_accepted in {
        plain: False,
        trusted.replace("127.0.0.1", "localhost"): False,
        trusted: True,
        f"{plain}?ssl_cert_reqs=none": True,
    }.items():
        monkeypatch.setenv("EXCESSWATCH_BROKER_URL", url)
        caplog.clear()
        Broker(make_celery(Settings())).notify([JobRef(1, "data")])
        assert cluster.redis.delete("excesswatch:data") == is_accepted, url
        assert ("CERTIFICATE_VERIFY_FAILED" in caplog.text) != is_accepted
        assert ("ssl_ca_certs=FILE" in CliRunner().invoke(cli, ["doctor"]).stdout) != is_accepted


@pytest.mark.slow
def test_a_worker_takes_jobs_over_tls(cluster):
    cluster.variables["BROKER_URL"] = cluster.broker_url
    with cluster.database.write() as db:
        ref = add_job(db, NewJob("deliver"))
    cluster.start("worker", "--queue", "alerts")
    assert cluster.finished(ref.id).status == "done"
