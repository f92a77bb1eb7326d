"""What a page says in place of numbers."""

from app.pages.blocks import Notice
from app.pages.context import Context
from app.pages.source import RefusalError


def refusal(context: Context, error: RefusalError) -> Notice:
    """The API's own words for a choice that it cannot answer."""
    if error.status >= 500:
        raise error
    context.status = error.status
    return Notice(context.say("This cannot be shown: {reason}", reason=error))


def missing(context: Context, command: str) -> Notice:
    return Notice(
        context.say("There is nothing here yet. This command fills it:"), command, "plain"
    )
