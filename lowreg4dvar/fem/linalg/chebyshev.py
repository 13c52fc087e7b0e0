"""Chebyshev polynomials of an operator, by their three-term recurrence."""

from collections.abc import Iterator

from ...optim.space import Array, Operator


def chebyshev_terms(operator: Operator, vector: Array) -> Iterator[Array]:
    """Yield ``T_k(A) vector`` for k = 0, 1, ….

    The operator A must have its spectrum in [−1, 1], and return a new array each time.
    """
    yield vector
    previous = vector
    vector = operator(vector)
    while True:
        yield vector
        following = operator(vector)  # becomes 2 A vector − previous, without temporaries
        following *= 2
        following -= previous
        previous = vector
        vector = following
