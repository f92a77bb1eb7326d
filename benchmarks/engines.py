"""Our engine beside PyMC's NUTS and mgcv::bam, on a weekly and a daily member of the ensemble.

Times are CPU seconds on one thread, draws included. With --agreement, it compares instead what
the two engines predict for each of the eight members.
"""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from operator import call
from time import process_time
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from app.geography.tree import Level
from benchmarks.bam import has_bam, time_bam
from benchmarks.measure import alternate, command_line, machine, spread, times
from benchmarks.members import Case, break_case, sparse_case, summer_case, weekly_case
from models.convergence import AMPLE_ESS, Mixing
from models.latent import laplace
from models.latent.model import Problem
from models.latent.system import analysed
from models.nuts import engine as nuts
from models.nuts.data import Layout
from models.nuts.sampler import Effort

T = TypeVar("T")
_MEMBER, _FITS = "linear", 10
_PEERS = ("bam", "nuts")
_MAX_GAP_SDS, _MAX_SD_ERROR = 0.2, 0.15
_CASES = {"break": break_case, "sparse": sparse_case, "weekly": weekly_case, "summer": summer_case}


def _timed(work: Callable[[], T]) -> tuple[float, T]:
    start = process_time()
    result = work()
    return process_time() - start, result


def _time_laplace(problem: Problem) -> float:
    """Return the mean of a few fits. Unlike a run's strata, they do not share their analysis."""
    seconds = 0.0
    for _ in range(_FITS):
        analysed.cache_clear()
        seconds += _timed(lambda: laplace.fit(problem))[0]
    return seconds / _FITS


def _nuts_timer(problem: Problem) -> Callable[[], float]:
    """Compile; the timer returns the seconds to tune, and to draw until the least ESS is 400."""
    layout, seeds = Layout(problem), count(problem.seed)
    data = layout.data()
    compiling, _ = _timed(
        lambda: nuts.sampler_for(problem.model, data).run(data, Effort(1, 5, 5, 0.8), 0)
    )
    print(f"  NUTS took {compiling:.1f} s to compile, which is not counted", flush=True)
    sampler = nuts.sampler_for(problem.model, data)

    def timer() -> float:
        seconds, chains = _timed(lambda: sampler.run(data, nuts.EFFORTS[0], next(seeds)))
        _, mixing = nuts.summarise(layout, chains)
        needed = chains.tuning_steps + chains.steps * AMPLE_ESS / mixing.ess
        return seconds * needed / (chains.tuning_steps + chains.steps)

    return timer


def _bam_timer(problem: Problem) -> Callable[[], float]:
    mean = laplace.fit(replace(problem, discard=())).mean()
    fitted = np.exp(mean.predict(problem.model.terms, problem.columns)[0] + problem.offset)
    print(f"  bam's fitted values correlate with ours at {time_bam(problem, fitted)[1]:.4f}")
    return lambda: time_bam(problem, fitted)[0]


def compare_speed(case: Case, peers: Sequence[str], repeats: int) -> None:
    problem = case.problems[_MEMBER]
    print(f"\n{case.title}; {len(problem.outcome):,} rows, {problem.draws} draws")
    timers = [{"bam": _bam_timer, "nuts": _nuts_timer}[peer](problem) for peer in peers]
    ours, *theirs = alternate(call, [lambda: _time_laplace(problem), *timers], repeats)
    print(f"  laplace  {spread(ours, 's')}")
    for peer, seconds in zip(peers, theirs, strict=True):
        print(f"  {peer:9}{spread(seconds, 's')}; {times(seconds, ours)} as long", flush=True)


def compare_totals(case: Case) -> bool:
    print(f"\n{case.title}; deaths predicted for {case.members.fold.year}")
    print("member                  laplace            NUTS  gap/sd  sd ratio  R-hat    ESS  div.")
    agree = True
    for name, problem in case.problems.items():
        fast = laplace.fit(replace(problem, draws=8000))
        exact = nuts.fit(replace(problem, draws=3000), nuts.EFFORTS[:1])
        ours, theirs = case.totals(name, fast), case.totals(name, exact)
        gap, ratio = (ours.mean() - theirs.mean()) / theirs.std(), ours.std() / theirs.std()
        mixing = Mixing.of(exact.diagnostics)
        close = abs(gap) <= _MAX_GAP_SDS and abs(ratio - 1) <= _MAX_SD_ERROR
        agree &= bool(close and fast.converged and exact.converged)
        totals = "".join(f"{f'{x.mean():,.0f} ± {x.std():,.0f}':>16}" for x in (ours, theirs))
        print(
            f"{name:15}{totals}{gap:+8.2f}{ratio:10.2f}"
            f"{mixing.r_hat:7.3f}{mixing.ess:7,.0f}{mixing.divergences:6}",
            flush=True,
        )
    return agree


def main() -> None:
    parser = command_line(__doc__, "the country as one area")
    parser.add_argument("--peers", nargs="+", choices=_PEERS, default=_PEERS)
    parser.add_argument(
        "--agreement", nargs="?", const="break", choices=_CASES, help="which members"
    )
    arguments = parser.parse_args()
    level: Level | None = "country" if arguments.small else None
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # for R
    print(machine())
    with threadpool_limits(1):
        if not arguments.agreement:
            peers = [peer for peer in arguments.peers if peer != "bam" or has_bam()]
            if len(peers) < len(arguments.peers):
                print("bam is skipped: it takes R and mgcv (Debian's r-cran-mgcv)")
            for case in (weekly_case, summer_case):
                compare_speed(case(level), peers, arguments.repeats)
        elif not compare_totals(_CASES[arguments.agreement](level)):
            sys.exit(f"Not within {_MAX_GAP_SDS} sd and {_MAX_SD_ERROR:.0%}, or not converged.")


if __name__ == "__main__":
    main()
