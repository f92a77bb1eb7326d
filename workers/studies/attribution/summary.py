"""Show an attribution study on the command line."""

from sqlalchemy import Connection

from app.results.filters import Filters
from app.results.run import Run
from app.studies.attribution.queries import load_attribution
from app.studies.attribution.rows import attribution_rows, curve_rows
from app.wording import span_label
from workers.terminal.console import results
from workers.terminal.findings import estimate, print_heading, print_table

_CAUSES = {
    "cold": "Cold",
    "extreme_cold": "  of which extreme",
    "heat": "Heat",
    "extreme_heat": "  of which extreme",
    "influenza": "Influenza",
    "covid_related": "COVID-19",
}


def print_summary(db: Connection, run: Run) -> None:
    """Print the deaths of each cause, the risks by period, and influenza by season."""
    study = load_attribution(db, run)
    (total,) = attribution_rows(study, Filters(by=()))[:]
    ages = ", ".join(run.detail.ages)
    print_heading(run, f"attributable deaths of {span_label(total['from'], total['to'])}")
    bound = ", on a bound of the search" if total["mmt_bound"] else ""
    results.print(f"Deaths: {total['observed']:,}; ages: {ages}")
    results.print(f"Minimum mortality temperature: {estimate(total, 'mmt_c', '.1f')} °C{bound}")
    causes = [
        [
            label,
            estimate(total, f"{cause}_deaths", "z,.0f"),
            estimate(total, f"{cause}_fraction", "z.2%") if f"{cause}_fraction" in total else "",
        ]
        for cause, label in _CAUSES.items()
        if total[f"{cause}_deaths"] is not None
    ]
    print_table(("Cause", "Deaths (95% interval)", "Fraction"), causes)
    if total["brought_forward"] is not None:
        share = estimate(total, "brought_forward", "z.0%")
        results.print(f"Share of early heat deaths only brought forward, by under 3 weeks: {share}")

    points = curve_rows(study, Filters(by=()), percentiles=[1, 99])[:]
    if study.periods:
        points += curve_rows(study, Filters(by=("period",)), percentiles=[1, 99])[:]
    risks = [
        [cold.get("period", "All"), *(estimate(p, "relative_risk", ".2f") for p in (cold, hot))]
        for cold, hot in zip(points[::2], points[1::2], strict=True)
    ]
    print_table(("Years", "Risk at the 1st percentile", "At the 99th"), risks)
    if total["influenza_deaths"] is not None:
        seasons = attribution_rows(study, Filters(by=("season",)))[:]
        cells = [[row["season"], estimate(row, "influenza_deaths", "z,.0f")] for row in seasons]
        print_table(("Season", "Influenza deaths"), cells)
