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
from problem import GOAL, Array, Outcome, Problem, distance, nodes


class _Stop(Exception):
    """The peer is near enough, or out of iterations."""


class Referee:
    """It stops a peer by raising from ``iterated``."""

    def __init__(self, problem: Problem, coordinates: Array, iterations: int) -> None:
        self._minimiser = problem.minimiser
        self._nodes = nodes(coordinates, problem.cells)
        self._iterations = iterations
        self._resumed = time.process_time()
        self.durations: list[float] = []
        self.distance = math.inf
        self.uncounted = 0.0

    def iterated(self, control: Callable[[], Array]) -> None:
        """Call it after each pair of sweeps, with a function that gives the present u."""
        self.durations.append(time.process_time() - self._resumed)
        with self.off_the_clock():
            field = np.empty_like(self._minimiser)
            field[self._nodes] = control()
            self.distance = min(self.distance, distance(field, self._minimiser))
            if self.distance <= GOAL or len(self.durations) >= self._iterations:
                raise _Stop

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        began = time.process_time()
        try:
            yield
        finally:
            self._resumed = time.process_time()
            self.uncounted += self._resumed - began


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
    parser.add_argument("--iterations", type=int, default=100_000, help="stop after so many")
    given = parser.parse_args()

    problem = Problem.load(given.problem)
    peer = set_up(problem)
    referee = Referee(problem, peer.coordinates, given.iterations)
    with suppress(_Stop):
        peer.minimise(referee)
    with referee.off_the_clock():
        cost, stationarity = peer.examine(problem.minimiser[nodes(peer.coordinates, problem.cells)])
    outcome = Outcome(referee.durations, referee.distance, referee.uncounted, cost, stationarity)
    print(json.dumps(asdict(outcome)))
