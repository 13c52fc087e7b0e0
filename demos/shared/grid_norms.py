"""Norms of piecewise linear fields on the unit square's uniform mesh, as arrays ``field[..., x, y]``."""

import numpy as np
from scipy.fft import dstn, idstn


def lebesgue(field: np.ndarray, exponent: float) -> np.ndarray:
    """Return the norm in L^exponent, by the nodes' weights."""
    return (np.sum(np.abs(field) ** exponent, axis=(-2, -1)) / (field.shape[-1] - 1) ** 2) ** (1 / exponent)


def sobolev(field: np.ndarray, exponent: float) -> np.ndarray:
    """Return the norm in W₀^(1,exponent): that of the gradient, which is constant on each triangle."""
    across, up = (np.diff(field, axis=axis) * (field.shape[-1] - 1) for axis in (-2, -1))
    halves = np.hypot(across[..., :-1], up[..., 1:, :]), np.hypot(across[..., 1:], up[..., :-1, :])
    return np.mean(np.power(halves, exponent), axis=(0, -2, -1)) ** (1 / exponent)


def negative_sobolev(field: np.ndarray, exponent: float) -> np.ndarray:
    """Return a norm in W^(−1,exponent): that of w in W₀^(1,exponent), where −Δw is the field.

    It is equivalent to the dual norm, as the Laplacian is an isomorphism between these spaces on a square.
    The sine transform solves for w.
    """
    cells = field.shape[-1] - 1
    along = (2 * cells * np.sin(np.pi * np.arange(1, cells) / (2 * cells))) ** 2
    modes = dstn(field[..., 1:-1, 1:-1], type=1, axes=(-2, -1)) / np.add.outer(along, along)
    potential = np.zeros_like(field)
    potential[..., 1:-1, 1:-1] = idstn(modes, type=1, axes=(-2, -1))
    return sobolev(potential, exponent)
