"""32 clients on one `serve` and PostgreSQL, while a worker publishes one run after another.

The peer is /healthz under the same load. The kinds of request take turns, so that none waits in
another's queue and all meet the same worker. A `new` query differs from every one before it.
"""

import argparse
import asyncio
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import count, cycle
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from time import perf_counter

import httpx

from app.store.runs import list_runs
from benchmarks.cantons import LAST_YEAR, RATES, fill
from benchmarks.measure import machine
from tests.cluster import Cluster
from tests.postgres import new_database
from workers.demo.world import CANTONS

_CLIENTS = 32
_TURN_SECONDS = 2
_POPULAR = 50
_rng = random.Random(0)


def _summary() -> str:
    area, age = _rng.choice(["CH", *CANTONS]), _rng.choice(["", "&age=80%2B"])
    return f"/v1/excess?area={area}{age}&from={LAST_YEAR}-W01"


def _custom_sum() -> str:
    areas = "&area=".join(_rng.sample(sorted(CANTONS), 3))
    weeks = f"from={LAST_YEAR}-W{_rng.randint(10, 25)}&to={LAST_YEAR}-W{_rng.randint(30, 45)}"
    return f"/v1/excess?area={areas}&sex={_rng.choice('FM')}&{weeks}&by=total"


def _paths() -> dict[str, Iterator[str]]:
    def new(query: Callable[[], str]) -> Iterator[str]:
        return (f"{query()}&limit={1000 + number}" for number in count())

    return {
        "/healthz": cycle(["/healthz"]),
        "52 weeks of summaries": cycle([_summary() for _ in range(_POPULAR)]),
        "52 weeks of summaries, new": new(_summary),
        "a custom sum": cycle([_custom_sum() for _ in range(_POPULAR)]),
        "a custom sum, new": new(_custom_sum),
    }


async def _load(api: httpx.Client, seconds: float) -> tuple[dict[str, list[float]], Counter[bytes]]:
    """The client is bare, since a library's own work would hide the differences."""
    times, statuses = defaultdict(list), Counter[bytes]()
    host, port = api.base_url.host, api.base_url.port
    headers = f"Host: {host}\r\nAuthorization: {api.headers['Authorization']}\r\n"

    async def client(name: str, paths: Iterator[str], until: float) -> None:
        reader, writer = await asyncio.open_connection(host, port)
        while (start := perf_counter()) < until:
            request = f"GET {next(paths)} HTTP/1.1\r\n{headers}Accept-Encoding: gzip\r\n\r\n"
            writer.write(request.encode())
            head = (await reader.readuntil(b"\r\n\r\n")).lower()
            await reader.readexactly(int(head.split(b"content-length:")[1].split()[0]))
            times[name].append(perf_counter() - start)
            statuses[head.split()[1]] += 1
        writer.close()

    kinds, end = _paths(), perf_counter() + seconds
    while perf_counter() < end:
        for name, paths in kinds.items():
            until = perf_counter() + _TURN_SECONDS
            await asyncio.gather(*(client(name, paths, until) for _ in range(_CLIENTS)))
    return times, statuses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="6 years, 5 releases, 20 seconds")
    small = parser.parse_args().small
    years, releases, ages, seconds = (6, 5, ["80+"], 20) if small else (25, 50, [*RATES], 60)
    with new_database() as url, TemporaryDirectory() as folder, Cluster(url, folder) as cluster:
        cluster.variables |= {"LEASE_SECONDS": "", "PROCESSES": ""}
        fill(cluster.database, years, releases, ages)
        cluster.start("worker")
        api = cluster.serve()
        # The later runs find their fits cached, so they spend their time summing and publishing.
        jobs = [api.post("/v1/runs", json={"kind": "weekly"}).json()["id"] for _ in range(60)]
        first = cluster.finished(jobs[0], seconds=3600)
        assert first.status == "done", first.error
        times, statuses = asyncio.run(_load(api, seconds))
        published = len(cluster.read(list_runs)) - 1
    print(machine())
    print(f"{statuses.total():,} requests, {statuses.total() - statuses[b'200']} errors")
    print(f"{published} runs were published meanwhile")
    for name, taken in times.items():
        ratio = median(taken) / median(times["/healthz"])
        spread = (
            f"median {median(taken) * 1e3:6.1f} ms, 99% {quantiles(taken, n=100)[-1] * 1e3:4.0f} ms"
        )
        print(f"{name:27} {spread}; {ratio:4.1f} times /healthz")


if __name__ == "__main__":
    main()
