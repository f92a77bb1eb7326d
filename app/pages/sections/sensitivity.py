"""How a study's headline figure moves with its modelling choices."""

from app.language.translator import translatable
from app.pages.blocks import Cell, TableBlock
from app.pages.context import Context
from app.results.run import RunDetail
from app.results.sensitivity import Sensitivity

_VALUES: dict[str | None, str] = {
    "stacking": translatable("Blend, weighted by errors in ordinary weeks"),
    "equal": translatable("Blend, with equal weights"),
    "inverse_bias": translatable("Blend, weighted by small bias"),
    "damp_epidemics": translatable("Earlier epidemics count less"),
    "paper": translatable("As in the paper"),
    "robust": translatable("Robust"),
}


def sensitivity_blocks(context: Context, run: RunDetail) -> list[TableBlock]:
    """Return one table, or nothing for a run that tried no other choice."""
    if not run.sensitivity:
        return []
    say, is_excess = context.say, run.sensitivity[0].figure == "excess"
    choices = {
        None: say("As published"),
        "training_years": say("Training years"),
        "weighting": say("Weighting"),
        "baseline": say("Baseline"),
    }

    def cells(row: Sensitivity) -> list[Cell]:
        estimate = say.estimate(row.model_dump(), "estimate", signed=is_excess)
        return [
            Cell(choices[row.choice], say.given(_VALUES.get(row.value, row.value or ""))),
            Cell(*estimate),
        ]

    columns = [say("Choice"), say("Excess") if is_excess else say("Heat deaths")]
    note = say(
        "The whole study’s total, with one choice changed at a time. Each 95% interval, in small "
        "print, holds only for its own row’s choices."
    )
    scope = [context.place(run.areas), say.age(*run.ages), say.days(run.first_day, run.last_day)]
    note = f"{' · '.join(scope)}. {note}"
    if is_excess:
        note += " " + say(
            "The study has a baseline of its own, so the weekly run’s excess differs."
        )
    rows = list(map(cells, run.sensitivity))
    return [TableBlock(say("How the total depends on the method"), columns, rows, note=note)]
