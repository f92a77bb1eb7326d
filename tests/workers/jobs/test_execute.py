"""Leases and retries, with a handler that the test controls in place of a report's."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

import pytest

from app.alerts.mail.smtp import MailError
from app.errors import UserError
from app.http.keys import list_keys
from app.jobs import leases
from app.jobs.failures import lasting_failures
from app.jobs.job import NewJob
from app.jobs.queries import add_job, find_job, forget_old_jobs, list_jobs, load_input
from workers.jobs.attempt import NotYetError, TransientError
from workers.jobs.handlers import report

LEASE = timedelta(seconds=30)


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


def test_a_job_handed_to_many_workers_at_once_is_done_once(desk):
    job_id, together = desk.add(), Barrier(6)
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(lambda _: (together.wait(), desk.do(job_id)), range(6)))
    job = desk.do(job_id)
    assert (job.status, job.attempts, job.result) == ("done", 1, {"made": True})
    assert len(desk.call(list_keys)) == 1


def test_a_worker_that_outlives_its_lease_commits_nothing(desk, time):
    def overtaken(attempt):
        if attempt.job.attempts == 1:
            assert desk.due() == []
            time.add(seconds=31)
            assert desk.do(attempt.job.id).status == "done"
        return desk.effect

    desk.handle = overtaken
    job = desk.do(desk.add())
    assert (job.status, job.attempts, len(desk.call(list_keys))) == ("done", 2, 1)


def test_a_fault_is_retried_after_growing_pauses_and_then_given_up(desk, time):
    desk.fail_with(TransientError("postgresql://ana:hunter2@db is away"))
    job_id = desk.add()
    for pause in (5, 15):
        job = desk.do(job_id)
        assert (job.status, job.due_at - time.now) == ("queued", timedelta(seconds=pause))
        assert desk.do(job_id).attempts == job.attempts
        time.add(seconds=pause)
        assert desk.due() == [job_id]
    job = desk.do(job_id)
    assert (job.status, job.error) == ("failed", "postgresql://***@db is away")


def test_a_pause_that_a_service_asks_for_is_kept(desk, time):
    desk.fail_with(TransientError("busy", timedelta(hours=2)))
    assert desk.do(desk.add()).due_at == time.now + timedelta(hours=2)
    desk.fail_with(NotYetError(timedelta(minutes=1)))
    job = desk.do(desk.add())
    assert (job.status, job.attempts, job.due_at) == ("queued", 0, time.now + timedelta(minutes=1))


def test_a_users_mistake_fails_at_once_and_its_upload_is_dropped(desk):
    desk.fail_with(UserError("line 3 holds a \0"))
    job = desk.do(desk.add(data=b"some bytes"))
    assert (job.status, job.attempts, job.error) == ("failed", 1, "line 3 holds a ?")
    assert desk.call(load_input, job.id) == b""


def test_a_failure_while_committing_leaves_nothing_behind(desk):
    desk.handle = lambda _attempt: lambda db: desk.effect(db)["no such"]
    job = desk.do(desk.add())
    assert (job.status, job.error, desk.call(list_keys)) == ("queued", "KeyError: 'no such'", [])


def test_a_job_that_kills_its_workers_is_given_up(desk, time):
    job_id = desk.add()
    for _ in range(3):
        assert desk.call(leases.claim, job_id, "doomed", LEASE)
        time.add(seconds=31)
    assert "gave up after 3 attempts" in desk.do(job_id).error


def test_a_worker_that_is_stopped_hands_back_only_its_own_jobs(desk):
    jobs = {name: desk.call(leases.claim, desk.add(), name, LEASE) for name in ("mine", "other")}
    desk.call(leases.hand_back, "mine")
    assert desk.due() == [jobs["mine"].id]
    assert desk.call(find_job, jobs["mine"].id).attempts == 0
    with pytest.raises(leases.LeaseLostError):
        desk.call(leases.finish, jobs["mine"], "done")


def test_imports_keep_their_order_and_a_run_waits_for_those_before_it(desk):
    good = desk.add("import", "a.csv", b"week,area,deaths\n2022-W01,ZH,200\n")
    bad = desk.add("import", "b.csv", b"week,area,deaths\n2024-W53,ZH,200\n")
    run, later = desk.add("run", "weekly"), desk.add("import", "c.csv", b"later")
    assert (desk.do(run).status, desk.due()) == ("queued", [good])
    assert desk.do(good).result["release"] == 1
    assert desk.do(bad).error.startswith("b.csv, line 2: ")
    assert desk.due() == [run, later]
    assert desk.call(list_jobs, "evaluate")


def test_a_failed_run_counts_until_one_succeeds_and_outlasts_other_jobs(desk, time):
    other = desk.do(desk.add())
    failed = desk.do(desk.add("run", "weekly"))
    assert "deaths" in failed.error
    assert [failure.job_id for failure in desk.call(lasting_failures)] == [failed.id]
    time.add(days=1)
    desk.call(leases.finish, desk.call(leases.claim, desk.add("run", "weekly"), "", LEASE), "done")
    assert desk.call(lasting_failures) == []
    desk.call(forget_old_jobs, time.now)
    assert (desk.call(find_job, other.id), desk.call(find_job, failed.id)) == (None, failed)


def test_a_mail_that_fails_is_tried_again(desk, monkeypatch):
    def make_report(*_):
        raise MailError("the mail server is away")

    monkeypatch.setattr("workers.reporting.make_report", make_report)
    desk.handle = report
    job = desk.do(desk.call(add_job, NewJob("report", options={"run": 1})).id)
    assert (job.status, job.error) == ("queued", "the mail server is away")


def test_a_feed_that_is_not_named_is_not_fetched(desk):
    assert "EXCESSWATCH_FEEDS" in desk.do(desk.add("fetch", "no-such-feed")).error
