"""Show a heat study on the command line."""

from sqlalchemy import Connection

from app.results.filters import Filters
from app.results.rows import Row
from app.results.run import Run
from app.studies.heat_curves.queries import load_heat, load_modifiers
from app.studies.heat_curves.results import ModifierEffect
from app.studies.heat_curves.rows import burden_rows, curve_rows
from models.strata import ALL_AGES
from workers.terminal.console import results
from workers.terminal.findings import estimate, print_heading, print_sensitivity, print_table


def print_summary(db: Connection, run: Run) -> None:
    """Print the overall MMT and relative risk, each summer's heat deaths, and the modifiers."""
    heat = load_heat(db, run)
    assert heat is not None
    (hot,) = curve_rows(heat, Filters(by=()), percentiles=[99])[:]
    (total,) = burden_rows(db, heat, Filters(by=()))[:]
    years = burden_rows(db, heat, Filters(by=("year",)))[:]
    effects = load_modifiers(db, run.detail.id, propagate=True)
    age = run.frame.grid.strata.ages[0]
    print_heading(run, "heat deaths" if age == ALL_AGES else f"heat deaths at {age}")
    results.print(f"Minimum mortality temperature: {_mmt(total)}")
    risk = estimate(hot, "relative_risk", ".2f")
    results.print(f"Relative risk at the 99th percentile, {hot['temp_c']:.1f} °C: {risk}")
    summers = [[str(row.get("year", "All")), *_burden(row)] for row in (*years, total)]
    print_table(("Summer", "Deaths", "Heat deaths (95% interval)", "Fraction"), summers)
    print_sensitivity(run)
    if effects:
        print_table(("Modifier", "Step", "Per 100,000 and summer"), map(_modifier, effects))


def _mmt(row: Row) -> str:
    if row["mmt_bound"] is None:
        return f"{estimate(row, 'mmt_c', '.1f')} °C"
    limits = {
        "lower": f"{row['mmt_c_upper']:.1f} °C or lower",
        "upper": f"{row['mmt_c_lower']:.1f} °C or higher",
        "both": "not determined",
    }
    return f"{limits[row['mmt_bound']]} ({row['mmt_on_bound']:.1%} of draws on the search's bound)"


def _burden(row: Row) -> list[str]:
    deaths = "?" if row["observed"] is None else f"{row['observed']:,}"
    return [deaths, estimate(row, "heat_deaths", "z,.0f"), estimate(row, "heat_fraction", "z.1%")]


def _modifier(effect: ModifierEffect) -> list[str]:
    step = f"+{effect.per:.3g}" if effect.per else f"{effect.category} against {effect.reference}"
    return [effect.modifier, step, estimate(effect.model_dump(), "effect", "+z.1f")]
