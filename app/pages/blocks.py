"""What a page or a report is made of. The HTML templates and the PDF both lay these out.

All text is plain: whoever lays it out escapes it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from app.pages.client import ApiReply
from app.pages.marks import Drawing

Tone = Literal["plain", "high", "low", "warning"]


@dataclass(frozen=True)
class Headline:
    scope: str
    """The place and the week."""
    days: str
    sentences: Sequence[str]
    details: Sequence[str]
    """Its figures, a paragraph for each period."""
    tone: Tone

    @property
    def verdict(self) -> str:
        return ". ".join(self.sentences)

    @property
    def detail(self) -> str:
        return " ".join(self.details)


@dataclass(frozen=True)
class Text:
    text: str
    small: bool = False


@dataclass(frozen=True)
class Notice:
    """What a reader must know before trusting the numbers; or why there are none."""

    text: str
    command: str | None = None
    """Left out of a report, whose readers do not run the service."""
    tone: Tone = "warning"


@dataclass(frozen=True)
class Bullets:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Cell:
    text: str
    note: str = ""
    """In small print below: an interval, say."""
    tone: Tone = "plain"
    href: str | None = None
    links: Mapping[str, str] = field(default_factory=dict)
    """Addresses by label, which a page shows in place of `text`."""


def _as_cell(content: str | Cell) -> Cell:
    return Cell(content) if isinstance(content, str) else content


@dataclass(frozen=True)
class Cards:
    cards: Mapping[str, Cell]
    """Each card under its title."""


@dataclass(frozen=True)
class TableBlock:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    data: Mapping[str, ApiReply] = field(default_factory=dict)
    """The API's replies that it shows, by the name that the report's figures give each."""
    note: str = ""
    text_columns: int = 1
    """The columns after these hold numbers."""
    unfolded: int | None = None
    """On a screen, the rows after these are behind a click; with 0, all but the title."""
    most: int | None = None
    """The rows after these are not shown, unless the reader's sorting brings them up."""
    name: str = ""
    """For links to it; by default the first name in `data`."""

    @property
    def cells(self) -> list[list[Cell]]:
        return [list(map(_as_cell, row)) for row in self.rows[: self.most]]


@dataclass(frozen=True)
class Figure:
    title: str
    subtitle: str
    drawing: Drawing
    data: Mapping[str, ApiReply]
    numbers: TableBlock | None = None
    """The same numbers as a table, for readers who cannot see the chart."""
    note: str = ""
    name: str = ""
    """For links to its files; by default the first name in `data`."""


@dataclass(frozen=True)
class Beside:
    """Blocks side by side, two to a row where there is room."""

    blocks: Sequence[Figure | TableBlock | Bullets]


@dataclass(frozen=True)
class FormField:
    name: str
    label: str
    value: str
    options: Mapping[str, str] | None = None
    """Labels by value; None for free text."""
    hint: str = ""
    type: Literal["text", "email", "url", "date", "file", "checkbox"] = "text"
    """A checkbox is ticked if it has a value, and is sent as `true`."""
    is_required: bool = False


@dataclass(frozen=True)
class Form:
    fields: Sequence[FormField]
    anchor: str | None = None
    """Set for a form far down a page, so that the reader returns to it."""


@dataclass(frozen=True)
class PostForm:
    """A form that changes something. It is sent to its own page, whose `act` gets the fields."""

    buttons: Mapping[str, str]
    """Labels by the value that each sends as `action`."""
    fields: Sequence[FormField] = ()
    folded: Sequence[FormField] = ()
    """Seldom needed, so behind a click."""
    hidden: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Links:
    links: Mapping[str, str]
    """Addresses by label."""
    menus: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """More of them, each set behind a click on its title."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence["Block"]
    anchor: str | None = None
    unfolded: int | None = None
    """On a page, the blocks after these are behind a click on the title. These must be `Text`."""


Block = (
    Headline
    | Text
    | Notice
    | Bullets
    | Cards
    | TableBlock
    | Figure
    | Beside
    | Form
    | PostForm
    | Links
    | Section
)


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Section | Beside):
            yield from walk(block.blocks)
