"""The page that takes a file, and starts a run. An upload is held until it is confirmed."""

from collections.abc import Mapping

from starlette.datastructures import FormData, UploadFile

from app.language.translator import Translator, translatable
from app.pages.blocks import Block, FormField, Links, PostForm, Section, Text
from app.pages.client import RefusalError
from app.pages.context import Context
from app.registry import STUDIES

_RUN_TITLES = {
    "weekly": translatable("Weekly run"),
    "summer": translatable("Summer study"),
    "pandemic": translatable("Pandemic study"),
    "heat": translatable("Heat study"),
    "attribution": translatable("Study of heat, cold and influenza"),
}
_LISTS = ("column", "where", "value")
"""The options that take several values, with semicolons between them."""


def page(context: Context) -> list[Block]:
    say = context.say
    about = say(
        "Deaths, population, temperature or influenza, as a table or as a publisher’s own file. "
        "You will see what was read before any of it is used."
    )
    file = FormField("file", say("File"), "", type="file")
    upload = PostForm({"upload": say("Upload")}, [file], _reading_options(say, context.typed))
    return [
        Section(say("Add a file"), [Text(about), upload]),
        run_section(context),
        Links({say("Jobs"): context.link("jobs")}),
    ]


def _reading_options(say: Translator, typed: Mapping[str, str]) -> list[FormField]:
    """The flags of `import`. Each label ends with its flag, since refusals name that."""

    def field(name: str, label: str, hint: str = "", **choices: str) -> FormField:
        label = f"{label} (--{name.replace('_', '-')})"
        options = {"": say("Find out from the file"), **choices} if choices else None
        return FormField(name, label, typed.get(name, ""), options, hint)

    yes_no = {"true": say("Yes"), "false": say("No")}
    return [
        field("area", say("Area, if the file has none")),
        field("released", say("Day of publication"), "2022-08-02"),
        field("records", say("One row for each death"), **yes_no),
        field("cumulative", say("Running totals"), **yes_no),
        field("absent", say("A missing row means"), zero=say("No deaths"), unknown=say("Unknown")),
        field("date_order", say("Dates"), dmy="31/12/22", mdy="12/31/22", ymd="22/12/31"),
        field("decimal", say("Decimals"), point="21.5", comma="21,5"),
        field(
            "weeks",
            say("Weeks"),
            iso="ISO",
            starting=say("By first day"),
            ending=say("By last day"),
        ),
        field("counted_on", say("Day of the population count"), "12-31"),
        field("sheet", say("Worksheet")),
        field("encoding", say("Encoding"), "cp1250"),
        field("column", say("Rename columns"), "Count=deaths; Note="),
        field("where", say("Only these rows"), "cause=all"),
        field("value", say("Meaning of codes"), "sex:1=M; sex:2=F"),
    ]


def run_section(context: Context) -> Section:
    say, typed = context.say, context.typed
    kinds = {kind: say(_RUN_TITLES.get(kind, kind)) for kind in STUDIES}
    fields = [
        FormField("kind", say("What to compute"), typed.get("kind", "weekly"), kinds),
        FormField("years", say("Years (optional)"), typed.get("years", ""), hint="2021-2022"),
    ]
    return Section(say("Compute results"), [PostForm({"run": say("Run")}, fields)])


def act(context: Context, form: FormData) -> str:
    """Queue an import or a run, and go on to its job."""
    given = {name: text.strip() for name, text in form.items() if isinstance(text, str)}
    given = {name: text for name, text in given.items() if text}
    if given.pop("action", "") == "run":
        if given.get("kind") == "summer" and "years" in given:
            given["year"] = given.pop("years")
        return context.link("job", id=context.api.send("POST", "runs", json=given)["id"])
    if not isinstance(file := form.get("file"), UploadFile):
        raise RefusalError(context.say("Choose a file."), 422)
    lists = {
        name: [part.strip() for part in given[name].split(";") if part.strip()]
        for name in _LISTS
        if name in given
    }
    files = {"file": (file.filename, file.file)}
    job = context.api.send("POST", "imports?hold=true", data={**given, **lists}, files=files)
    return context.link("job", id=job["id"])
