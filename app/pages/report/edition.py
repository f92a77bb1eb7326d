"""The report of one run in one language, for the country or for an area."""

from dataclasses import replace
from functools import cached_property

from app import clock
from app.errors import NotFoundError, ParameterError
from app.pages.blocks import Bullets, Cards, Headline, Notice, Section, TableBlock, Text, walk
from app.pages.client import ApiClient
from app.pages.context import Context
from app.pages.html import render, stylesheet
from app.pages.report import figures
from app.pages.report.pdf import to_pdf
from app.pages.sections.overview import report_blocks
from app.pages.sections.weekly import Weekly
from app.results.reports import Format, Language, Report, file_name
from models.periods import week_label


class Edition:
    def __init__(
        self,
        api: ApiClient,
        run: str | int,
        language: Language,
        area: str | None = None,
        week: str | None = None,
    ) -> None:
        found = api.run(run)
        if found is None:
            which = "weekly run yet" if run == "weekly" else f"run {run}"
            raise NotFoundError(f"there is no {which} to report on: `excesswatch run` makes one")
        if found.kind != "weekly":
            raise ParameterError("run", f"run {found.id} is a {found.kind} study, not a weekly run")
        self.run, self._context = found, Context(api, language)
        weekly, say = Weekly.chosen(self._context, found, area, week), self._context.say
        self.area = weekly.asked
        self.week = week_label(weekly.end)
        self.blocks = report_blocks(weekly)
        self.title = say("Mortality report, {week}", week=say.week(weekly.end))
        if self.area:
            self.title = f"{self._context.name(self.area)} · {self.title}"
        self._banner = say("Simulated data: none of these deaths or temperatures is real.")
        made = say("Run {run}; report made on {time}.", run=found.id, time=say.moment(clock.now()))
        origin = say("Computed by excesswatch. These are not official statistics or warnings.")
        self._imprint = f"{origin} {made}"

    @property
    def summary(self) -> list[str]:
        """The headline, then the rest of the first screen as paragraphs of plain text."""
        lines = []
        for block in walk(b for b in self.blocks if not isinstance(b, Section)):
            match block:
                case Headline():
                    label = (
                        f"{self._context.say('Simulated data').upper()} · "
                        if self.run.simulated
                        else ""
                    )
                    lines += [f"{label}{block.scope}: {block.verdict}", block.detail]
                case Notice():
                    lines.append(block.text)
                case Bullets():
                    lines.append("\n".join([block.title, *block.items]))
                case Cards():
                    lines += [f"{title}: {c.text}\n{c.note}" for title, c in block.cards.items()]
                case TableBlock():
                    rows = (
                        f"{what.text}, {what.note}: {where.text} {where.note}".strip()
                        for what, where, *_ in block.cells
                    )
                    lines.append("\n".join([block.title, *rows]))
        for block in self.blocks:
            match block:
                case Section(anchor="forecast", blocks=[Text() as sentence, *_]):
                    lines.append(f"{block.title}\n{sentence.text}")
        return [*lines, *([self._banner] if self.run.simulated else []), self._imprint]

    def of(self, report: Report) -> Report:
        """Return the run's kept report, with this edition's area and summary."""
        return replace(report, area=self.area, summaries={self._context.say.language: self.summary})

    @cached_property
    def _figures(self) -> figures.Figures:
        return figures.collect(self._context, self.blocks, self.run.simulated)

    def file_name(self, format: Format) -> str:
        language = self._context.say.language
        return file_name(self.week, self.area, self.run.simulated, format, language)

    def file(self, format: Format) -> bytes:
        say, imprint, simulated = self._context.say, self._imprint, self.run.simulated
        if format == "csv":
            return figures.to_csv(self._figures)
        if format == "xlsx":
            return figures.to_xlsx(self._figures)
        if format == "pdf":
            if say.language != "en":
                imprint += f" {say('This text was translated by machine.')}"
            banner = self._banner if simulated else None
            return to_pdf(self.blocks, self.title, imprint, banner, say.language)
        style, style_hash = stylesheet()
        return render(
            "report.html",
            say,
            title=self.title,
            blocks=self.blocks,
            simulated=simulated,
            linked=False,
            imprint=imprint,
            style=style,
            style_hash=style_hash,
        ).encode()
