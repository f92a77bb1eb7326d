"""The report as a letter, for mail and chat."""

from collections.abc import Mapping

from app.alerts.letter import Attachment, Letter, Paragraph
from app.results.reports import MEDIA_TYPES, Format, Language, Report

ATTACHED: tuple[Format, ...] = ("pdf", "html", "xlsx")


def report_letter(report: Report, language: Language, files: Mapping[Format, bytes]) -> Letter:
    """Mail programs draw no inline SVG, so the body is the summary, and the report is attached."""
    subject, *paragraphs = report.summaries[language]
    attachments = [
        Attachment(report.file_name(format, language), MEDIA_TYPES[format], content)
        for format, content in files.items()
    ]
    return Letter(language, subject, list(map(_paragraph, paragraphs)), attachments=attachments)


def _paragraph(text: str) -> Paragraph:
    """Of several lines, the first is in bold."""
    lead, _, rest = text.partition("\n")
    return Paragraph(lead, rest) if rest else Paragraph(text=text)
