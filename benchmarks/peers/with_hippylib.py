"""hIPPYlib's Newton-CG, preconditioned by the prior. Run it with the Python in .peers/hippylib."""

import math
from typing import Any

import dolfin as dl
import hippylib as hp
from hippylib import ADJOINT, PARAMETER, STATE
from hippylib.algorithms import NewtonCG
from hippylib_diffusivity import DiffusivityEquation, RobinMatrices
from hippylib_model import Equation, ImplicitEquation, Matrices, Misfit, PenalisedPrior, Prior
from problem import Array, Problem
from referee import Referee, main


class Hippylib:
    def __init__(self, problem: Problem) -> None:
        space = dl.FunctionSpace(dl.UnitSquareMesh(problem.cells, problem.cells), "Lagrange", 1)
        matrices = Matrices(space)
        self.coordinates = space.tabulate_dof_coordinates()
        # A linear problem is best solved by one CG that is never restarted.
        self._cg_tolerance = 0.01 if problem.reaction else 1e-12
        if problem.initial.size or problem.penalty:
            self._cg_tolerance = 0.03
        if problem.initial.size:
            parts = DiffusivityEquation(problem, matrices), Prior(problem, RobinMatrices(space))
        else:
            equation = ImplicitEquation if problem.implicit else Equation
            prior = PenalisedPrior if problem.penalty else Prior
            parts = equation(problem, matrices), prior(problem, matrices)
        self._model = hp.Model(*parts, Misfit(problem, space))
        self._x = self._model.generate_vector()

    def minimise(self, referee: Referee) -> None:
        control = self._x[PARAMETER]

        class WatchedCG(hp.CGSolverSteihaug):
            """It shows the referee each inner iterate, so that the last step is not oversolved."""

            def solve(self, step: dl.Vector, rhs: dl.Vector) -> None:
                referee.iterated(control.get_local)  # the sweeps for the value and the gradient
                super().solve(step, rhs)

            def update_x_without_TR(self, step: dl.Vector, length: float, direction: dl.Vector) -> bool:
                super().update_x_without_TR(step, length, direction)
                referee.iterated(lambda: control.get_local() + step.get_local())
                return False

        NewtonCG.CGSolverSteihaug = WatchedCG  # the solver has no callback inside CG
        hp.ReducedSpaceNewtonCG(self._model, self._settings()).solve(self._x)

    def examine(self, control: Array) -> tuple[float, float]:
        model, x = self._model, self._x
        derivative, gradient = (model.generate_vector(PARAMETER) for _ in range(2))
        x[PARAMETER].set_local(control)
        model.solveFwd(x[STATE], x)
        model.solveAdj(x[ADJOINT], x)
        model.setPointForHessianEvaluations(x, gauss_newton_approx=True)
        model.evalGradientParameter(x, derivative)
        model.Rsolver().solve(gradient, derivative)
        cost, background, _ = model.cost(x)
        return cost, math.sqrt(gradient.inner(derivative) / (2 * background))

    def _settings(self) -> Any:
        settings = hp.ReducedSpaceNewtonCG_ParameterList()
        settings["print_level"] = -1
        settings["rel_tolerance"] = 0.0
        settings["max_iter"] = settings["GN_iter"] = settings["cg_max_iter"] = 10**6
        settings["cg_coarse_tolerance"] = self._cg_tolerance
        return settings


if __name__ == "__main__":
    main(Hippylib)
