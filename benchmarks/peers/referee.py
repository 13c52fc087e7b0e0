"""Counts a peer's iterations and stops it near the minimiser, off the clock."""

import json
import math
import time
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Protocol

import numpy as np
from problem import Array, Outcome, Problem, distance, nodes


class _Stop(Exception):
    """The peer is near enough, or out of iterations or time."""


class Referee:
    """It stops a peer by raising from ``iterated``."""

    def __init__(
        self, problem: Problem, coordinates: Array, goal: float, iterations: int, seconds: float
    ) -> None:
        self._minimiser, self._nodes = problem.minimiser, nodes(coordinates, problem.cells)
        self._goal, self._iterations, self._seconds = goal, iterations, seconds
        self._resumed = time.perf_counter()
        self.durations: list[float] = []
        self.distance, self.uncounted = math.inf, 0.0
        self.uncounted_cpu = 0.0

    def iterated(self, control: Callable[[], Array]) -> None:
        """Call it after each pair of sweeps, with a function that gives the present u."""
        self.durations.append(time.perf_counter() - self._resumed)
        with self.off_the_clock():
            field = np.empty_like(self._minimiser)
            field[self._nodes] = control()
            self.distance = min(self.distance, distance(field, self._minimiser))
            spent = len(self.durations) >= self._iterations or sum(self.durations) >= self._seconds
            if self.distance <= self._goal or spent:
                raise _Stop

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        began = time.perf_counter()
        began_cpu = time.process_time()
        try:
            yield
        finally:
            self._resumed = time.perf_counter()
            self.uncounted += self._resumed - began
            self.uncounted_cpu += time.process_time() - began_cpu


class Peer(Protocol):
    """Its vectors hold the values at ``coordinates``."""

    coordinates: Array

    def minimise(self, referee: Referee) -> None:
        """Start from u = 0, and go on until the referee stops it."""

    def examine(self, control: Array) -> tuple[float, float]:
        """J and the stationarity at u."""


def main(set_up: Callable[[Problem], Peer]) -> None:
    """The command line of a peer's script. It prints an ``Outcome`` as JSON."""
    parser = ArgumentParser()
    parser.add_argument("problem", type=Path, help="a saved Problem")
    parser.add_argument("--goal", type=float, default=0.01, help="stop at this relative L² distance")
    parser.add_argument("--iterations", type=int, default=100_000, help="stop after so many")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after so long")
    given = parser.parse_args()

    problem = Problem.load(given.problem)
    peer = set_up(problem)
    referee = Referee(problem, peer.coordinates, given.goal, given.iterations, given.seconds)
    with suppress(_Stop):
        peer.minimise(referee)
    with referee.off_the_clock():
        cost, stationarity = peer.examine(problem.minimiser[nodes(peer.coordinates, problem.cells)])
    outcome = Outcome(
        referee.durations, referee.distance, referee.uncounted, referee.uncounted_cpu, cost, stationarity
    )
    print(json.dumps(asdict(outcome)))
