"""The kinds of row in the benchmark's table, and how each gets its figures."""

from dataclasses import dataclass, replace

import numpy as np
from cases import Case
from peer_runs import CAP, GOAL, Peer, estimate, to_the_end
from peers.problem import distance
from reference import initial_state, reference
from table import figure
from whole_run import whole_run


@dataclass(frozen=True)
class Figures:
    """What a row found.

    Attributes:
        distance: from the true minimiser, relative in L².
        estimated: the time and the memory are estimates.
        unfinished: it stopped short of its goal, so the time is a lower bound.
    """

    seconds: float
    gigabytes: float
    iterations: str
    distance: float | None
    note: str = ""
    estimated: bool = False
    unfinished: bool = False


@dataclass(frozen=True)
class Product:
    """The whole ``lowreg4dvar run``.

    Attributes:
        target: the most that it should take.
        tolerance: the solver's, where it is not the default.
        ball: a bound on ∫|u|³, as a fraction of that integral without one.
        compared: peers run this case too, so its distance from the minimiser is measured.
    """

    target: str = ""
    tolerance: float | None = None
    ball: float | None = None
    compared: bool = True

    @property
    def name(self) -> str:
        return "product-loose" if self.tolerance else "product"

    def figures(self, case: Case) -> Figures:
        settings = self._settings(case)
        run = whole_run(replace(case, extra="\n".join(settings)))
        summary, away = run.summary, None
        if self.compared:
            away = distance(*(initial_state(folder, case.cells) for folder in (run.folder, reference(case))))
        notes = [f"target {self.target}"] if self.target else []
        notes += [line for line in settings if "=" in line]
        return Figures(
            run.usage.seconds,
            run.usage.gigabytes,
            f"{summary['iterations']} Newton, {summary['cg_iterations']} CG",
            away,
            "; ".join(notes if summary["converged"] else ["not converged", *notes]),
            unfinished=not summary["converged"],
        )

    def _settings(self, case: Case) -> list[str]:
        lines = ["[solver]", f"tolerance = {self.tolerance}"] if self.tolerance else []
        if self.ball:
            integral = np.sum(np.abs(initial_state(reference(case), case.cells)) ** 3) / case.cells**2
            lines += ["[constraint]", "beta = 3", f"bound = {self.ball * integral:.3g}"]
        return lines


@dataclass(frozen=True)
class PeerRow:
    peer: Peer

    @property
    def name(self) -> str:
        return self.peer.name


@dataclass(frozen=True)
class Measured(PeerRow):
    """A peer that runs to the end."""

    def figures(self, case: Case) -> Figures:
        run = to_the_end(self.peer, case)
        capped = run.distance > GOAL
        note = (f"lower bound: stopped after {CAP} s; " if capped else "") + _agreement(run.disagreement)
        return Figures(run.seconds, run.gigabytes, str(run.iterations), run.distance, note, unfinished=capped)


@dataclass(frozen=True)
class Estimated(PeerRow):
    """A peer that would take too long, and is given the iterations that it needs on a ``small`` case."""

    small: Case

    def figures(self, case: Case) -> Figures:
        guess = estimate(self.peer, case, self.small)
        count, capped = guess.small.iterations, guess.small.distance > GOAL
        note = f"estimate: {figure(guess.start_up)} s + {count} × {figure(guess.per_iteration)} s"
        if guess.steps != (case.steps,):
            note += f", scaled from {' and '.join(map(str, guess.steps))} steps"
        return Figures(
            guess.seconds,
            guess.gigabytes,
            f"{count} on {self.small.size}",
            guess.small.distance,
            f"{'lower bound of an ' if capped else ''}{note}; {_agreement(guess.disagreement)}",
            estimated=True,
            unfinished=capped,
        )


type Row = Product | Measured | Estimated


def _agreement(disagreement: float) -> str:
    return f"same J to {max(disagreement, 1e-16):.0e}"
