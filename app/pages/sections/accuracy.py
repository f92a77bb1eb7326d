"""The accuracy page: how well the models predicted held-out years, and whether they converged."""

from app.geography.profile import home
from app.language.translator import Translator, translatable
from app.pages.blocks import Beside, Block, Cell, Figure, Form, Notice, Section, TableBlock, Text
from app.pages.charts.plot import shares_chart
from app.pages.client import ApiReply, RefusalError
from app.pages.context import Context, missing, refusal
from app.pages.sections.choices import select, values
from app.pages.sections.forecast import forecast_scores_section
from app.pages.sections.summary import run_warnings
from app.pages.sections.weekly import Weekly
from app.results.rows import Row
from app.results.run import RunDetail
from models.convergence import Mixing

_MODELS = {
    "no_trend": translatable("No trend"),
    "linear": translatable("Straight trend"),
    "linear_break": translatable("Straight trend, bent in 2020"),
    "spline": translatable("Curved trend"),
    "year_iid": translatable("A level for each year"),
    "ar2": translatable("Drifting level"),
    "linear_year_iid": translatable("Straight trend, and a level for each year"),
    "linear_ar2": translatable("Straight trend, and a drifting level"),
    "stacking": translatable("Blend, weighted by errors in ordinary weeks"),
    "equal": translatable("Blend, with equal weights"),
    "inverse_bias": translatable("Blend, weighted by small bias"),
}
_NOMINAL = 0.95


def accuracy_page(context: Context) -> list[Block]:
    say, api = context.say, context.api
    run = api.run("weekly")
    scores = run and api.table_if_any("validation", target="deaths", run=run.id)
    if not run or not scores:
        return [missing(context, "excesswatch run")]
    year = max(row["year"] for row in scores.rows)
    introduction = say(
        "Expected deaths are a blend of eight models. Each was asked to predict earlier years that "
        "it had not seen. Those years also set the blend’s weights, which flatters it a little."
    )
    check = say("For a check that is independent of the weights:")
    if home().shows_fso_method:
        check = say("For a check that is independent of the weights, and against the FSO’s method:")
    return [
        Text(introduction),
        *run_warnings(context, run),
        *_blend(context, run, year),
        Section(say("The models, one by one"), _models(context, run, year)),
        *forecast_scores_section(Weekly(context, run)),
        *convergence_section(say, run),
        Notice(check, "excesswatch backtest", "plain"),
    ]


def _group(say: Translator, row: Row) -> str:
    return f"{say.age(row['age'])} · {say.sex(row['sex'])}"


def _scores(say: Translator, row: Row) -> list[Cell | str]:
    return [
        say.percent(row["coverage"]),
        say.number(row["bias"], 1, signed=True),
        say.number(row["interval_score"], 1),
    ]


def _table(
    say: Translator, first: list[str], rows: list[list[Cell | str]], data: ApiReply | None
) -> TableBlock:
    note = say(
        "Coverage is the share of counts inside their 95% range. Bias is predicted minus actual "
        "deaths. The score is the range’s width plus a penalty for misses: lower is better."
    )
    columns = [*first, say("Coverage"), say("Bias"), say("Score")]
    return TableBlock("", columns, rows, {"scores": data} if data else {}, note)


def _blend(context: Context, run: RunDetail, year: int) -> list[Block]:
    say, model = context.say, run.options.get("weighting")
    reply = context.api.table_if_any(
        "validation", target="deaths", year=year, model=model, run=run.id
    )
    rows = [row for row in reversed(reply.rows) if row["coverage"] is not None] if reply else []
    if not reply or not rows:
        return [Notice(say("There are too few years of deaths to hold one out and test on it."))]
    figure = Figure(
        say("How often deaths lay in the expected range"),
        say("The mark is at 95%. To the left of it, the range was too narrow."),
        shares_chart(say, {_group(say, row): row["coverage"] for row in rows}, _NOMINAL),
        {"scores": reply},
    )
    table = _table(say, [say("Group")], [[_group(say, r), *_scores(say, r)] for r in rows], None)
    return [Section(say("The blend in use for {year}", year=year), [Beside([figure, table])])]


def _models(context: Context, run: RunDetail, year: int) -> list[Block]:
    say = context.say
    form = Form(
        [
            select(context, "age", say("Age"), {age: say.age(age) for age in reversed(run.ages)}),
            select(context, "sex", say("Sex"), {sex: say.sex(sex) for sex in run.sexes}),
        ],
        "models",
    )
    asked = values(form.fields)
    try:
        reply = context.api.table("validation", **asked, target="deaths", year=year, run=run.id)
    except RefusalError as error:
        return [form, refusal(context, error)]

    def cells(row: Row) -> list[Cell | str]:
        notes = [say("In use")] if row["model"] == in_use else []
        notes += [_group(say, row)] if several else []
        name = Cell(
            say(_MODELS[row["model"]]) if row["model"] in _MODELS else row["model"],
            " · ".join(notes),
        )
        return [name, say.percent(row["weight"]), *_scores(say, row)]

    in_use = run.options.get("weighting")
    several = len({(row["age"], row["sex"]) for row in reply.rows}) > 1
    table = _table(say, [say("Model"), say("Weight")], list(map(cells, reply.rows)), reply)
    blocks: list[Block] = [form, table]
    if in_use == "stacking":
        reason = say(
            "The blend in use need not have the lowest score here. Its weights discount waves of "
            "excess, so that a bad winter does not raise what is expected; this score counts them "
            "in full."
        )
        blocks.append(Text(reason, small=True))
    return blocks


_DECOMPOSITIONS = {
    "total": translatable("In total"),
    "phase": translatable("By phase"),
    "age": translatable("By age"),
    "sex": translatable("By sex"),
    "area": translatable("By area"),
}


def _cells(say: Translator, name: Cell, figures: Row) -> list[Cell | str]:
    is_known = None not in (figures["r_hat"], figures["ess"])
    converged = is_known and Mixing.of(figures).converged
    return [
        name,
        Cell(say("Yes")) if converged else Cell(say("No"), tone="warning"),
        say.number(figures["r_hat"], 3),
        say.number(figures["ess"]),
        Cell(
            say.number(figures["divergences"]),
            say("of {count}", count=say.number(figures["draws"])),
        ),
    ]


def convergence_section(say: Translator, run: RunDetail) -> list[Block]:
    figures, blocks = run.diagnostics, list[Block]()
    if fits := figures.get("fits"):
        good, total = say.number(fits - figures["not_converged"]), say.number(fits)
        blocks.append(Text(say("Fits that converged: {good} of {total}.", good=good, total=total)))
    sampled = figures.get("decompositions", {})
    rows = [
        _cells(say, Cell(say("Direct and indirect deaths"), say(label)), sampled[axis])
        for axis, label in _DECOMPOSITIONS.items()
        if axis in sampled
    ]
    if "r_hat" in figures:
        rows.insert(0, _cells(say, Cell(say("Expected deaths")), figures))
    if rows:
        columns = [say("Model"), say("Converged"), "R-hat", say("Effective draws")]
        note = say(
            "The worst figures among each model’s parameters. Ideally R-hat is under 1.01, at "
            "least 400 draws are effective, and none is divergent."
        )
        columns.append(say("Divergent draws"))
        blocks.append(TableBlock(say("Sampler diagnostics"), columns, rows, note=note))
    return [Section(say("Checks of the computation"), blocks)] if blocks else []
