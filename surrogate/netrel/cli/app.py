"""The table of commands."""

from typing import Annotated

import typer

import netrel
from netrel.cli import analysis, design, prediction, training

app = typer.Typer(
    help="Network reliability: label datasets, compare surrogates, predict and design.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    training.study,
    training.generate,
    training.compare,
    prediction.predict,
    analysis.reliability,
    analysis.info,
    analysis.importance,
    design.design,
    design.allocate,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"netrel {netrel.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Typer shows the version from the option's callback."""
