"""The command line. Exit 0: done. 2: bad input. 3: some fit failed or did not converge."""

from lowreg4dvar.outputs.command import application, run_command

from .commands.excess import excess
from .commands.fit import demo, fit_command
from .commands.reading_flags import counts_flags
from .commands.travel import travel

app = application("Fit epidemic models to public counts.")
app.command()(demo)
app.command("fit", help="Estimate Rt, week by week or day by day.")(counts_flags("cases")(fit_command))
app.command("forecast", help="Fit, and then forecast the reports.")(counts_flags("cases")(fit_command))
app.command()(travel)
app.command()(excess)


def main() -> None:
    run_command(app, "seir")
