"""What the two command lines share."""

import atexit
import gc
import sys
from collections.abc import Callable
from io import TextIOWrapper
from typing import Annotated

import typer

from .. import __version__
from ..inputs.errors import InputError, SetupError

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote.")]


def application(description: str) -> typer.Typer:
    app = typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    def show(asked: bool) -> None:
        if asked:
            print(__version__)
            raise typer.Exit

    @app.callback()
    def options(
        version: Annotated[bool, typer.Option("--version", callback=show, help="Show the version.")] = False,
    ) -> None:
        pass

    return app


def run_command(app: Callable[..., None], name: str, *expected: type[Exception]) -> None:
    """Bad input, and the ``expected`` errors, end it with one message and exit code 2."""
    atexit.register(gc.freeze)  # or Python takes half a second to pull the libraries apart
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    mendable: tuple[type[Exception], ...] = (InputError, SetupError, *expected)
    try:
        app(prog_name=name)
    except mendable as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        sys.exit(2)
