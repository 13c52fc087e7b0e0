"""The tangent-linear and adjoint sweeps through the stages of a network's run."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lowreg4dvar.optim.space import Array

from .stages import NetworkStepper


class NetworkRun:
    """One deterministic run, with the derivatives of its observations in its first rows.

    Changes in the rows are indexed by region, along the row, and by direction. Observations are by day
    and region.
    """

    def __init__(self, stepper: NetworkStepper, first: Array) -> None:
        self._column = stepper.observed
        self._moving = stepper.size + 1
        self._stages = [stage for day in stepper.days for stage in day]
        self._daily = len(stepper.days[0])
        self._rows = [first]
        for stage in self._stages:
            following = self._rows[-1].copy()
            following[:, : self._moving] += stage.exchange(stage.evaluate(stage.local.value, following))
            self._rows.append(following)
        self.observed = self.observe(iter(self._rows))

    def observe(self, path: Iterator[Array]) -> Array:
        """Return the observed column at each day's end, from the rows before and after every stage."""
        ends = (rows for index, rows in enumerate(path) if index and index % self._daily == 0)
        return np.array([rows[:, self._column].copy() for rows in ends])

    @cached_property
    def _jacobians(self) -> list[Array]:
        return [
            stage.evaluate(stage.local.jacobian, rows).reshape(len(rows), self._moving, -1)
            for stage, rows in zip(self._stages, self._rows, strict=False)
        ]

    def tangents(self, change: Array) -> Iterator[Array]:
        """Yield the tangent before and after every stage. It changes in place, so copy what is to last."""
        yield change
        for stage, jacobian in zip(self._stages, self._jacobians, strict=True):
            change[:, : self._moving] += stage.exchange(jacobian @ change)
            yield change

    def adjoint(self, forcing: Array, sources: list[Array] | None = None) -> tuple[Array, list[Array]]:
        """Return the derivative of ``Σ forcing · observed``, and its weights on each stage's function.

        ``sources`` are added before each stage, which makes it the second-order adjoint.
        """
        adjoint = np.zeros_like(self._rows[0])
        weights = []
        for index in reversed(range(len(self._stages))):
            if (index + 1) % self._daily == 0:
                adjoint[:, self._column] += forcing[index // self._daily]
            weights.append(self._stages[index].exchange(adjoint[:, : self._moving].copy(), transposed=True))
            adjoint += (weights[-1][:, None] @ self._jacobians[index])[:, 0]
            if sources:
                adjoint += sources[index]
        return adjoint, weights[::-1]

    def curvatures(self, weights: list[Array]) -> list[Array]:
        """Return each stage's Hessians by region, paired with the adjoint's weights."""
        return [
            stage.evaluate(stage.local.hessian, rows, weight).reshape(*rows.shape, -1)
            for stage, rows, weight in zip(self._stages, self._rows, weights, strict=False)
        ]
