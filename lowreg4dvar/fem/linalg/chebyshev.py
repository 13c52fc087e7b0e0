"""Chebyshev polynomials of an operator."""

from collections.abc import Iterator

from ...optim.space import Array, Operator


def chebyshev_terms(operator: Operator, vector: Array) -> Iterator[Array]:
    """``T_k(A) vector`` for k = 0, 1, …. The operator A has its spectrum in [−1, 1], and gives new arrays."""
    yield vector
    previous, vector = vector, operator(vector)
    while True:
        yield vector
        following = operator(vector)  # becomes 2 A vector − previous, without temporaries
        following *= 2
        following -= previous
        previous, vector = vector, following
