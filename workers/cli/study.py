"""`study`, which groups the studies."""

import typer

from workers.cli import study_heat, study_pandemic, study_summer

_studies = typer.Typer(
    help="Look closely at a summer, at heat, or at the pandemic.", no_args_is_help=True
)
_studies.add_typer(study_summer.commands)
_studies.add_typer(study_heat.commands)
_studies.add_typer(study_pandemic.commands)

commands = typer.Typer()
commands.add_typer(_studies, name="study")
