"""What the two command lines share.

Both turn an error that the user can mend into one line and the exit code 2, and both end cleanly on a signal.
"""

import atexit
import gc
import signal
import sys
from collections.abc import Callable
from io import TextIOWrapper
from typing import Annotated, Any

import typer

from .. import __version__
from ..inputs.errors import InputError, SetupError
from .folder import describe

_RESUME = "A run that keeps a checkpoint goes on with --resume."

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the folder's checkpoint.")]


def application(description: str) -> typer.Typer:
    """Return an empty command line with this description and the flag ``--version``."""
    app = typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"token_normalize_func": str.lower},  # --scheme RK4 is --scheme rk4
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


def run_command(
    app: Callable[..., None],
    name: str,
    *expected: type[Exception],
    failing: Callable[[str], None] | None = None,
    leave: Callable[[int], Any] = sys.exit,
) -> None:
    """Run a command line. Bad input, and the ``expected`` errors, end it with one message and exit code 2.

    Args:
        failing: hears that message first.
        leave: ends the process after a signal.
    """
    atexit.register(gc.freeze)  # or Python takes half a second to pull the libraries apart
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    def stopped(number: int, _: Any) -> None:
        print(f"Stopped by {signal.Signals(number).name}. {_RESUME}", file=sys.stderr, flush=True)
        leave(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stopped)
    mendable: tuple[type[Exception], ...] = (InputError, SetupError, *expected)
    try:
        return app(prog_name=name)
    except mendable as error:
        message = str(error)
    except OSError as error:
        message = describe(error)
    except MemoryError:
        message = f"the memory ran out. Take a smaller problem, or a larger machine. {_RESUME}"
    if failing:
        failing(message)
    print(f"error: {message}", file=sys.stderr, flush=True)
    sys.exit(2)
