"""Norms of finite-element functions, and the power of h by which they change under refinement."""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import exprel


def maximum(function: fem.Function) -> float:
    """Return the maximum of a function's absolute value. At degree 1 it is taken at a node."""
    return function.function_space.mesh.comm.allreduce(np.abs(function.x.array).max(initial=0.0), MPI.MAX)


def power_integral(function: fem.Function, exponent: float) -> float:
    """Return ``∫ |f|^exponent``, which is exact at degree 1 for the exponents 2 and 4."""
    return _integral(function * function, exponent, function.function_space.mesh, 4)


def gradient_integral(function: fem.Function, exponent: float) -> float:
    """Return ``∫ |∇f|^exponent`` for a function of degree 1."""
    return _integral(ufl.grad(function) ** 2, exponent, function.function_space.mesh, 0)


def _integral(square: Any, exponent: float, mesh: Any, degree: int) -> float:
    half = fem.Constant(mesh, exponent / 2)  # so that one compiled form serves every exponent
    form = fem.form(square**half * ufl.dx(degree=degree))
    return mesh.comm.allreduce(fem.assemble_scalar(form))


def rate(widths: ArrayLike, values: ArrayLike) -> float:
    """Return the p for which ``a + c h^p`` passes through the last three values; NaN if none does.

    Values converge if p > 0, grow like log(1/h) if p = 0, and like a power if p < 0. Unlike a slope in a
    log-log plot, it tells slow convergence from slow growth.
    """
    logs = np.log(np.asarray(widths)[-3:])
    changes = np.diff(np.asarray(values)[-3:])

    def mismatch(power: float) -> float:
        first, second = np.diff(logs) * exprel(power * np.diff(logs)) * np.exp(power * logs[:2])
        return second / first - changes[1] / changes[0]

    return brentq(mismatch, -10, 10) if mismatch(-10) > 0 > mismatch(10) else np.nan


def limit(widths: ArrayLike, values: ArrayLike, power: float) -> float:
    """Return the a for which ``a + c h^power`` passes through the last two values (Richardson)."""
    (coarse, fine) = np.asarray(widths)[-2:]
    (before, last) = np.asarray(values)[-2:]
    return last + (last - before) / ((coarse / fine) ** power - 1)


def label_refinement(axes: Any, title: str) -> None:
    """Label a plot against the number of cells along a side."""
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("cells along a side")
    axes.set_title(title, fontsize="medium")
