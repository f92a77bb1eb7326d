"""The page that follows one job, and shows what an import read so that it can be confirmed."""

from starlette.datastructures import FormData

from app.inputs.releases import releases_by_id
from app.jobs.job import UNFINISHED
from app.pages.blocks import Block, Bullets, Links, Notice, PostForm, Text
from app.pages.client import RefusalError
from app.pages.context import Context, refusal
from app.pages.forms import upload
from app.pages.sections.service import jobs_table
from app.results.rows import Row

_REFRESH_SECONDS = 2
# The page that shows each kind of run; the overview shows the others.
_RESULT_PAGES = {"summer": "heat", "heat": "heat", "attribution": "heat", "pandemic": "pandemic"}


def _job(context: Context) -> Row:
    number = context.query.get("id", "")
    if not (number.isascii() and number.isdecimal()):
        raise RefusalError(context.say("There is no such job."), 404)
    job: Row = context.api.send("GET", f"jobs/{number}")
    return job


def page(context: Context) -> list[Block]:
    say = context.say
    links = Links({say("Add a file"): context.link("upload"), say("Jobs"): context.link("jobs")})
    try:
        job = _job(context)
    except RefusalError as error:
        return [refusal(context, error), links]
    blocks: list[Block] = [jobs_table(context, [job])]
    if job["status"] in UNFINISHED:
        context.refresh_seconds = _REFRESH_SECONDS
        waiting = say("This page renews itself until the job has ended. You may leave it.")
        blocks += [Text(waiting), PostForm({"cancel": say("Cancel the job")})]
    elif job["status"] == "done" and job["kind"] == "import":
        blocks += _imported(context, job["result"])
    elif job["status"] == "done" and job["kind"] == "run":
        results = context.link(_RESULT_PAGES.get(job["subject"], ""))
        blocks.append(Links({say("See the results"): results}))
    return [*blocks, links]


def _imported(context: Context, result: Row) -> list[Block]:
    say = context.say
    with context.database.read() as db:
        release = releases_by_id(db, [result["release"]])[result["release"]]
    # The summary's advice is for the command line; the buttons below replace it.
    lines = [line.strip() for line in result["summary"] if "imports confirm" not in line]
    read = Bullets(say("What was read"), list(map(say.stored, lines)))
    confirm, discard = {"confirm": say("Confirm")}, {"withdraw": say("Do not use it")}
    if release.status == "accepted":
        in_use = say("The file is in use. Results change with the next run.")
        return [read, Notice(in_use, tone="plain"), PostForm(discard), upload.run_section(context)]
    if release.status == "withdrawn":
        return [read, Notice(say("The file is not used."), tone="plain"), PostForm(confirm)]
    check = say("The file is not used yet. Check its dates, areas and totals, then confirm it.")
    return [read, Notice(check), PostForm(confirm | discard)]


def act(context: Context, form: FormData) -> str:
    job, action = _job(context), form.get("action")
    if action == "run":
        return upload.act(context, form)
    if action == "cancel":
        context.api.send("POST", f"jobs/{job['id']}/cancel")
    elif action in ("confirm", "withdraw") and job["kind"] == "import" and job["result"]:
        context.api.send("POST", f"imports/{job['result']['release']}/{action}")
    return context.link("job", id=job["id"])
