"""Fit a declared Poisson model by R's mgcv::bam, with the nearest terms that it has."""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from models.latent.model import BYM2, RW1, RW2, Fixed, Problem, Term

_MOST_KNOTS = 20
_SCRIPT = """
suppressMessages(library(mgcv))
d <- read.csv("rows.csv")
for (name in c({factors})) d[[name]] <- factor(d[[name]])
if (file.exists("borders.csv")) {{
  borders <- read.csv("borders.csv") + 1
  nb <- lapply(seq_len(nlevels(d$area)), function(i) with(borders, c(b[a == i], a[b == i])))
  names(nb) <- levels(d$area)
}}
# The first fit also loads mgcv's code, so only the second counts.
for (i in 1:2) seconds <- sum(system.time({{
  fit <- bam(outcome ~ {formula} + offset(base), poisson, d, discrete = TRUE, nthreads = 1)
  draws <- rmvn({draws}, coef(fit), fit$Vp)
}})[1:2])
cat(seconds, cor(fitted(fit), d$ours))
"""


def has_bam() -> bool:
    check = ["Rscript", "-e", "library(mgcv)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def _smooth(term: Term) -> str:
    """A walk is a spline of at most 20 knots, and an autoregression iid: both favour bam."""
    match term:
        case Fixed():
            return term.name
        case RW1() | RW2():
            basis = "cc" if isinstance(term, RW1) and term.cyclic else "cr"
            return f"s({term.name}, bs = '{basis}', k = {min(term.size // 2 + 1, _MOST_KNOTS)})"
        case BYM2():
            return "s(area, bs = 'mrf', xt = list(nb = nb)) + s(area, bs = 're')"
    return f"s({term.name}, bs = 're'{f', by = {term.times}' if term.times else ''})"


def time_bam(problem: Problem, fitted: np.ndarray) -> tuple[float, float]:
    """Return the CPU seconds for fit and draws, and how its means correlate with `fitted`."""
    terms = problem.model.terms
    rows = pd.DataFrame({name: problem.columns[name] for name in problem.model.reads()})
    rows = rows.assign(outcome=problem.outcome, base=problem.offset, ours=fitted)
    factors = [repr(term.name) for term in terms if not isinstance(term, Fixed | RW1 | RW2)]
    script = _SCRIPT.format(
        factors=", ".join(factors),
        formula=" + ".join(map(_smooth, terms)),
        draws=problem.draws,
    )
    with TemporaryDirectory() as name:
        folder = Path(name)
        rows.to_csv(folder / "rows.csv", index=False)
        for borders in (term.borders for term in terms if isinstance(term, BYM2)):
            pd.DataFrame(borders, columns=["a", "b"]).to_csv(folder / "borders.csv", index=False)
        (folder / "fit.R").write_text(script)
        done = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise subprocess.SubprocessError(f"bam failed:\n{done.stderr}")
    seconds, correlation = map(float, done.stdout.split())
    return seconds, correlation
