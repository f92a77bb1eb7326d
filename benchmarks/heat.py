"""The heat study from import to API, at the paper's size and at a tenth of its areas.

Deaths are simulated on the real municipalities, so the true curves are known. The peers in accuracy
are one curve for all areas, and a fit of each area by itself.
"""

import io
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.heat_world import Places, World, lattice, municipalities, simulate
from benchmarks.measure import (
    CHECKOUT,
    REAL_DATA,
    Measured,
    alternate,
    command_line,
    compare,
    describe,
    excesswatch,
    machine,
    source_of,
)
from models.arrays import Floats
from models.heat_curves.burden import Curve, count_days
from models.heat_curves.exposure import HeatSpline
from models.latent import laplace
from models.latent.model import IID, Fixed, Model, Poisson, Problem

_AREAS, _ALL = 2145, "in all"
_QUERIES = {
    "curves by area": "curves?by=area&percentile=99",
    "burden by area": "burden?by=area",
    "burden by day": "burden?by=day",
    "modifiers": "modifiers?propagate=true",
}


def main() -> None:
    parser = command_line(__doc__, "36 made-up areas; needs no data", release=True)
    parser.add_argument("--areas", type=int, nargs="+", default=[_AREAS // 10, _AREAS])
    parser.add_argument("--seed", type=int, default=0, help="of the simulated world")
    arguments = parser.parse_args()
    print(machine())
    real = (municipalities(REAL_DATA / "municipalities", count) for count in arguments.areas)
    totals, summers = [], 4 if arguments.small else 12
    with source_of(arguments.release) if arguments.release else nullcontext() as release:
        sources = [CHECKOUT, release] if release else [CHECKOUT]
        for places in [lattice(6, 20_000)] if arguments.small else real:
            world = simulate(places.people, places.borders, summers, arguments.seed)
            size = f"{world.deaths.size:,} rows, {world.deaths.sum():,} deaths"
            print(f"\n{len(places.people):,} areas, {summers} summers, {size}", flush=True)
            ours, *theirs = alternate(partial(_run, world, places), sources, arguments.repeats)
            for step in ours[0]:
                print(f"{step:16}{describe([steps[step] for steps in ours])}")
            totals.append([steps[_ALL] for steps in ours])
            for runs in theirs:
                whole = [steps[_ALL] for steps in runs]
                print(f"{arguments.release:16}{describe(whole)}")
                print(f"{'':16}{compare(whole, totals[-1])}", flush=True)
            _print_accuracy(world, places, ours[0])
    if len(totals) > 1:
        print(f"\nThe last against the first: {compare(totals[-1], totals[0])}")


def _run(world: World, places: Places, source: Path) -> dict[str, Measured]:
    with TemporaryDirectory() as folder:
        commands = {
            "import": ("import", *world.write(Path(folder), places.cantons)),
            "study": ("study", "heat"),
            **{name: ("get", f"/v1/heat/{query}&format=csv") for name, query in _QUERIES.items()},
        }
        url = f"sqlite:///{folder}/heat.db"
        steps = {name: excesswatch(url, *words, source=source) for name, words in commands.items()}
    whole = Measured(
        sum(step.seconds for step in steps.values()),
        sum(step.cpu_seconds for step in steps.values()),
        max(step.peak_gb for step in steps.values()),
        "",
    )
    return steps | {_ALL: whole}


def _print_accuracy(world: World, places: Places, steps: dict[str, Measured]) -> None:
    curves, modifiers = (_table(steps[name]) for name in ("curves by area", "modifiers"))
    with threadpool_limits(1):
        print(accuracy(world, curves.loc[list(places.cantons)]).round(3).to_string())
    print(modifiers[["effect", "effect_lower", "effect_upper"]].round(2).to_string())


def _table(reply: Measured) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(reply.output), index_col=0).rename(str)


def accuracy(world: World, curves: pd.DataFrame) -> pd.DataFrame:
    """Score the log relative risks in `curves`, one row an area, and those of the two peers."""
    temps_c = curves["temp_c"].to_numpy()
    truth = np.log([world.true_risk(area, temp_c) for area, temp_c in enumerate(temps_c)])
    ends = ["relative_risk", "relative_risk_lower", "relative_risk_upper"]
    scores = {}
    for name, (estimate, lower, upper) in {
        "the study": np.log(curves[ends].to_numpy().T),
        **_peers(world, temps_c),
    }.items():
        scores[name] = {
            "coverage": np.mean((lower <= truth) & (truth <= upper)),
            "bias": np.mean(estimate - truth),
            "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
            "median_error": np.median(np.abs(estimate - truth)),
        }
    return pd.DataFrame(scores).T


def _peers(world: World, temps_c: Floats) -> dict[str, Floats]:
    """Return the median and the 95% interval, (3, area)."""
    exposure_c, deaths = (np.concatenate(a).T for a in (world.exposure_c, world.deaths))
    spline = HeatSpline.over(exposure_c)
    heat, (areas, days) = spline.basis(exposure_c), deaths.shape

    def fit(model: Model, rows: slice) -> Floats:
        area = np.arange(areas)[rows].repeat(days)
        columns = {"heat": np.concatenate(heat[rows]), "area": area}
        outcome, offset = deaths[rows].ravel().astype(float), np.log(world.people[area])
        return laplace.fit(Problem(model, columns, outcome, offset)).effects["heat"].T

    def log_risk(area: int, coefficients: Floats) -> Floats:
        curve = Curve(spline, coefficients, count_days(exposure_c[area]))
        with np.errstate(over="ignore", divide="ignore"):
            risk = np.log(curve.relative_risk(temps_c[[area]]))
        return np.percentile(risk, [50, 2.5, 97.5], method="nearest")

    national = fit(Model(Poisson(), (Fixed("heat"), IID("area", areas))), slice(None))
    alone = Model(Poisson(), (Fixed("heat"),))
    return {
        "one national curve": np.transpose([log_risk(a, national) for a in range(areas)]),
        "separate fits": np.transpose(
            [log_risk(a, fit(alone, slice(a, a + 1))) for a in range(areas)]
        ),
    }


if __name__ == "__main__":
    main()
