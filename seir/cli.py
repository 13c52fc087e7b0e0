"""The command line ``seir``, whose commands are in ``commands/``.

The exit code is 0 when done, 2 for bad input, and 3 if some fit failed or did not converge.
"""

from lowreg4dvar.outputs.command import application, run_command

from .commands.excess import excess
from .commands.fit import demo, fit_command
from .commands.reading_flags import IMPORTED, REPORTING, counts_flags
from .commands.travel import travel

_with_flags = counts_flags("cases", REPORTING | IMPORTED)
app = application("Fit epidemic models to public counts.")
app.command()(demo)
app.command("fit", help="Estimate Rt, week by week or day by day.")(_with_flags(fit_command))
app.command("forecast", help="Fit, and then forecast the reports.")(_with_flags(fit_command))
app.command()(travel)
app.command()(excess)


def main() -> None:
    """Run the command line."""
    run_command(app, "seir")
