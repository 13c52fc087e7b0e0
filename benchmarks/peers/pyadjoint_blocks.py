"""Operations for pyadjoint's tape that dolfinx-adjoint lacks: a whitened control, sensors and a penalty."""

from typing import Any

import numpy as np
from dolfinx_adjoint import Function
from problem import Array, Mask
from pyadjoint import AdjFloat, Block, get_working_tape
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu


class Colouring:
    """``u = C w`` with ``C Cᵀ = B = s A⁻¹ M A⁻¹``, so that the background term is ``|w|² / 2``.

    ``C = √s A⁻¹ G``, where G is the sparse Cholesky factor of M. All of it acts on the inner nodes.
    """

    def __init__(self, scale: float, operator: sparse.csr_array, mass: sparse.csr_array, inner: Mask) -> None:
        self._inner = inner
        self._operator, mass = (matrix[inner][:, inner] for matrix in (operator / scale**0.5, mass))
        self._operator_factor, self._mass_factor = _factor(self._operator), _factor(mass)
        lower, pivots = self._mass_factor.L, self._mass_factor.U.diagonal()
        self._root = (lower @ sparse.diags_array(pivots**0.5)).tocsr()[self._mass_factor.perm_r]

    def apply(self, white: Array) -> Array:
        return self._extend(self._operator_factor.solve(self._root @ white[self._inner]))

    def transpose(self, derivative: Array) -> Array:
        return self._extend(self._root.T @ self._operator_factor.solve(derivative[self._inner]))

    def inverse(self, control: Array) -> Array:
        return self._extend(self._root.T @ self._mass_factor.solve(self._operator @ control[self._inner]))

    def _extend(self, values: Array) -> Array:
        whole = np.zeros(len(self._inner))
        whole[self._inner] = values
        return whole


def colour(colouring: Colouring, white: Function) -> Function:
    """``C w``, recorded on the tape."""
    return _record(_ColourBlock(colouring), white)


def half_square(matrix: sparse.csr_array, function: Function, target: Array | float) -> AdjFloat:
    """``|matrix · function − target|² / 2``, recorded on the tape."""
    return _record(_HalfSquareBlock(matrix, target), function)


def power_sum(weights: Array, function: Function, exponent: float) -> AdjFloat:
    """``Σ weights · |function|^exponent``, recorded on the tape."""
    return _record(_PowerSumBlock(weights, exponent), function)


class _ColourBlock(Block):
    def __init__(self, colouring: Colouring) -> None:
        super().__init__()
        self._colouring = colouring

    def recompute_component(self, inputs: list[Function], *_: Any) -> Function:
        return _like(inputs[0], self._colouring.apply(inputs[0].x.array))

    def evaluate_adj_component(self, inputs: list[Function], adj_inputs: list[Any], *_: Any) -> Any:
        return _like(inputs[0], self._colouring.transpose(adj_inputs[0].array)).x


class _HalfSquareBlock(Block):
    def __init__(self, matrix: sparse.csr_array, target: Array | float) -> None:
        super().__init__()
        self._matrix, self._transpose, self._target = matrix, matrix.T, target

    def recompute_component(self, inputs: list[Function], *_: Any) -> AdjFloat:
        return AdjFloat(np.sum(self._residual(inputs[0]) ** 2) / 2)

    def evaluate_adj_component(self, inputs: list[Function], adj_inputs: list[float], *_: Any) -> Any:
        return _like(inputs[0], self._transpose @ (float(adj_inputs[0]) * self._residual(inputs[0]))).x

    def _residual(self, function: Function) -> Array:
        return self._matrix @ function.x.array - self._target


class _PowerSumBlock(Block):
    def __init__(self, weights: Array, exponent: float) -> None:
        super().__init__()
        self._weights = weights
        self._exponent = exponent

    def recompute_component(self, inputs: list[Function], *_: Any) -> AdjFloat:
        return AdjFloat(self._weights @ np.abs(inputs[0].x.array) ** self._exponent)

    def evaluate_adj_component(self, inputs: list[Function], adj_inputs: list[float], *_: Any) -> Any:
        values = inputs[0].x.array
        slopes = self._exponent * self._weights * np.abs(values) ** (self._exponent - 2) * values
        return _like(inputs[0], float(adj_inputs[0]) * slopes).x


def _record(block: Block, function: Function) -> Any:
    block.add_dependency(function)
    get_working_tape().add_block(block)
    output = block.recompute_component([function])
    block.add_output(output.create_block_variable())
    return output


def _like(function: Function, values: Array) -> Function:
    result = Function(function.function_space)
    result.x.array[:] = values
    return result


def _factor(matrix: sparse.csr_array) -> SuperLU:
    """With no pivoting and one permutation for both sides, ``U = D Lᵀ``."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
