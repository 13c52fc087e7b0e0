"""The command line, with one function for each command.

The exit code is 0 when done, 2 for bad input, and 3 if the solve did not converge, in which case the best
iterate is still written. Each command imports its module only when it runs, so that ``--help`` and ``doctor``
work without DOLFINx.
"""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from ..outputs.command import Overwrite, Resume, application, run_command
from ..outputs.launcher import is_first_rank

app = application(
    "Recover the initial state of a parabolic PDE from point sensors. Any command runs under mpirun."
)

CasePath = Annotated[Path, Argument(metavar="CASE.toml", help="The case file.")]


@contextmanager
def _importing() -> Iterator[None]:
    """Pause the garbage collector during imports.

    It finds nothing there, and takes a seventh of the start.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@app.command()
def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The result folder.")] = Path("lowreg4dvar-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Run a semilinear twin experiment with an active bound."""
    from .sample import write_sample

    run(write_sample(out / "case", overwrite=overwrite), out, overwrite=overwrite)


@app.command()
def init(folder: Annotated[Path, Argument(metavar="DIR")], overwrite: Overwrite = False) -> None:
    """Write a commented case with synthetic readings, ready to run."""
    from .sample import write_sample

    case = write_sample(folder, overwrite=overwrite)
    print(f"Wrote {case} and its synthetic readings. Next: lowreg4dvar run {case} --out {folder / 'result'}")


@app.command()
def twin(
    case: CasePath,
    truth: Annotated[
        str | None,
        Option(metavar="FORMULA", help="The initial state, or 'prior' for a draw. [default: output.truth]"),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="[default: the case's observations.file]")
    ] = None,
    sensors: Annotated[
        int | None, Option(min=1, help="Scatter so many. [default: the case's, or 25]")
    ] = None,
    every: Annotated[
        int | None, Option(min=1, help="Read every so many steps. [default: the case's times, or 1]")
    ] = None,
    noise: Annotated[
        float | None, Option(min=0, help="Its standard deviation. [default: the case's sigma]")
    ] = None,
    parameter: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A parameter's true value. [default: its mean]")
    ] = None,
    finer: Annotated[int, Option(min=0, max=8, help="How often to halve the cells and the steps.")] = 1,
    seed: Annotated[int, Option(min=0, help="Of the noise and the sensors.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Write synthetic readings for a case, from a finer mesh and time grid."""
    from .twin import write_twin

    print(
        write_twin(
            case,
            truth=truth,
            out=out,
            sensors=sensors,
            every=every,
            noise=noise,
            parameters=parameter or (),
            finer=finer,
            seed=seed,
            overwrite=overwrite,
        )
    )


@app.command()
def run(
    case: CasePath,
    out: Annotated[Path, Option(metavar="DIR", help="The result folder.")],
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Assimilate a case's readings, by 4D-VAR or by its [method], and write the result folder."""
    with _importing():
        from .run import run_case

    analysis = run_case(case, out, resume=resume, overwrite=overwrite)
    print(analysis.summary())
    report = out / "report.html"
    print(f"Open {report}." if report.exists() else f"The result is in {out}.")
    if not analysis.converged:
        raise typer.Exit(3)


@app.command()
def validate(
    case: CasePath,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the tables and the report.")],
    sensor: Annotated[
        list[str] | None, Option(metavar="NAME", help="Leave out this one; once for each. [default: all]")
    ] = None,
    hold_back: Annotated[
        str | None, Option(metavar="TIME", help="Also forecast the readings after this time.")
    ] = None,
    no_sensors: Annotated[bool, Option("--no-sensors", help="Leave out no sensor; only forecast.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Leave out each sensor in turn, fit again without it, and set its error beside interpolation's."""
    if sensor and no_sensors:
        raise typer.BadParameter("give either --sensor or --no-sensors.")
    with _importing():
        from .validate import validate_case

    sensors = [] if no_sensors else sensor or None
    validation = validate_case(case, out, sensors=sensors, hold_back=hold_back, overwrite=overwrite)
    print(f"\n{validation.summary()}\n\nOpen {out / 'report.html'}.")
    if not validation.converged:
        raise typer.Exit(3)


@app.command()
def place(
    case: CasePath,
    count: Annotated[int, Option(min=1, help="How many sensors to add.")] = 1,
    candidates: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of sensor, x, y, z. [default: 200 scattered points]"),
    ] = None,
    criterion: Annotated[Literal["variance", "information"], Option(help="What to choose by.")] = "variance",
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the table here too.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Say where the next sensors would tell most about the initial state."""
    from .place import place_sensors

    text, converged = place_sensors(
        case, count, candidates=candidates, criterion=criterion, out=out, overwrite=overwrite
    )
    print(text)
    if not converged:
        raise typer.Exit(3)


@app.command()
def doctor() -> None:
    """Check DOLFINx, mpirun, the C compiler, the cache of forms and OpenGL, and name each remedy."""
    from .doctor import findings

    faults = 0
    for finding in findings():
        print(finding, flush=True)
        faults += finding.status == "FAULT"
    if faults:
        raise typer.Exit(2)


def _failing(message: str) -> None:
    if runtime := sys.modules.get("lowreg4dvar.fem.runtime"):
        runtime.fail_together(message, 2)


def main() -> None:
    """Run the command line.

    All ranks do the same and only the first prints, though any rank's crash shows.
    """
    with _importing():
        from ..assim.model import BreakdownError

    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    with ExitStack() as stack:
        if not is_first_rank():
            stack.enter_context(redirect_stdout(StringIO()))
            stack.enter_context(redirect_stderr(StringIO()))
        # After a signal there is no waiting for other ranks. Each file is whole at any moment.
        run_command(app, "lowreg4dvar", BreakdownError, failing=_failing, leave=os._exit)
