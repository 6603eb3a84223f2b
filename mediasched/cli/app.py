"""Registers the commands and turns failures into exit statuses."""

import atexit
import gc
import importlib
from collections.abc import Callable
from typing import Annotated

import typer

from mediasched.errors import exit_on_failure

COMMANDS = {
    "Getting started": ("demo", "init", "check"),
    "Planning": ("run", "backfill", "refresh"),
    "Reading plans": ("show", "report", "inventory", "evaluate"),
    "Serving": ("serve",),
    "Operations": ("runs", "rollback", "prune", "export", "deploy"),
}
SOLVERS = ("schedule", "allocate", "inventory", "assign", "shape", "stories")


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="mediasched",
        help="Plans a publisher's front page and guaranteed ads from its logs.\n\nExample: mediasched demo",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_options)
    for panel, names in COMMANDS.items():
        for name in names:
            app.command(rich_help_panel=panel)(_command("mediasched.cli", name))
    solve = typer.Typer(
        help="Runs one solver on plain tables, without Spark.\n\nExample: mediasched solve schedule day --out plan",
        no_args_is_help=True,
    )
    for name in SOLVERS:
        solve.command()(_command("mediasched.cli.solve", name))
    app.add_typer(solve, name="solve", rich_help_panel="Planning")
    return app


def _command(package: str, name: str) -> Callable[..., None]:
    """A command is the function of its name, in the module of its name."""
    return getattr(importlib.import_module(f"{package}.{name}"), name)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mediasched {version('mediasched')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Declares the options that stand before a command."""


def main(arguments: list[str] | None = None) -> None:
    atexit.register(gc.freeze)  # a last collection would take a third of a second, to free what the exit frees anyway
    with exit_on_failure():
        build_app()(arguments, prog_name="mediasched")
