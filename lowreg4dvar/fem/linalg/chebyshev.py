"""Chebyshev polynomials of an operator."""

from collections.abc import Iterator

from ...optim.space import Array, Operator


def chebyshev_terms(operator: Operator, vector: Array) -> Iterator[Array]:
    """``T_k(2S − 1) vector`` for k = 0, 1, …, where the operator S has its spectrum in [0, 1]."""
    yield vector
    previous, vector = vector, 2 * operator(vector) - vector
    while True:
        yield vector
        following = operator(vector)  # becomes 2 (2S − 1) vector − previous, without temporaries
        following *= 2
        following -= vector
        following *= 2
        following -= previous
        previous, vector = vector, following
