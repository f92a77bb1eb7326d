"""`study`, which groups the studies."""

import typer

from workers.cli import study_heat, study_summer

_studies = typer.Typer(help="Look closely at a summer, or at heat.", no_args_is_help=True)
_studies.add_typer(study_summer.commands)
_studies.add_typer(study_heat.commands)

commands = typer.Typer()
commands.add_typer(_studies, name="study")
