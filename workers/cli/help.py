"""Make the help say what to type after a flag, where Typer would show a Python type."""

from typing import Any

_WORDS = {"<int>": "N", "<int range>": "N", "<file>": "FILE", "<path>": "PATH"}


def name_values(command: Any, ctx: Any) -> None:
    """Mend the help of a command, and of its subcommands."""
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: ""
        elif not parameter.metavar:
            shown = parameter.display_type(ctx)
            parameter.metavar = shown.strip("<>") if "|" in shown else _WORDS.get(shown, "NAME")
    for subcommand in getattr(command, "commands", {}).values():
        name_values(subcommand, ctx)
