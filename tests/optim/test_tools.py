"""Low-rank factors and the Taylor test, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize as so

from lowreg4dvar.optim import Functional, LowRank, Space, taylor_test
from lowreg4dvar.optim.lanczos import lanczos
from lowreg4dvar.optim.lowrank import dominant_ranges, gram_matrix, leading_modes


def test_low_rank_inverse_matches_the_dense_one():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(90, 12)) @ rng.normal(size=(12, 40))
    variances, shift = rng.uniform(0.5, 2, (2, 40))
    values, rotation = leading_modes(
        gram_matrix(rows, lambda block: block * variances, Space()), Space(), 1e-6
    )
    factor = LowRank(rotation @ rows, values, Space())
    hessian = rows.T @ rows
    assert factor.rank == 12
    whitened = np.sqrt(np.outer(variances, variances)) * hessian
    np.testing.assert_allclose(factor.eigenvalues, np.linalg.eigvalsh(whitened)[:-13:-1])
    np.testing.assert_allclose(factor.apply(np.eye(40)), hessian, atol=1e-9)
    for base, multiple in ((3 * variances, 3), (shift, None)):
        inverse = factor.inverse(lambda block, base=base: block * base, multiple=multiple)
        np.testing.assert_allclose(inverse(np.eye(40)), np.linalg.inv(np.diag(1 / base) + hessian), atol=1e-9)


def test_ranges_grow_until_every_group_is_resolved():
    rng = np.random.default_rng(1)
    first = np.linalg.qr(rng.normal(size=(200, 200)))[0] * 1e3 * 0.9 ** np.arange(200)
    maps = np.vstack([first, 50 * rng.normal(size=(3, 200))])
    bases = dominant_ranges(lambda k: rng.normal(size=(k, 200)) @ maps.T, [200, 3], Space(), 1e-2, 200)
    assert 75 <= len(bases[0]) <= 100
    assert len(bases[1]) == 3
    assert np.linalg.norm(first - bases[0].T @ (bases[0] @ first), 2) < 0.5


def test_taylor_orders_tell_right_from_wrong():
    right = Functional(so.rosen, so.rosen_der, so.rosen_hess_prod)
    x = np.array([0.3, -0.2, 0.9])
    direction = np.array([1.0, 0.5, -0.7])

    def orders(functional):
        test = taylor_test(functional, x, direction, step=1e-3)
        return test.gradient_order, test.hessian_order

    assert orders(right) == pytest.approx((2, 3), abs=0.05)
    assert orders(replace(right, hessian=lambda x, h: h)) == pytest.approx((2, 2), abs=0.05)
    assert orders(replace(right, derivative=lambda x: 1.1 * so.rosen_der(x)))[0] == pytest.approx(1, abs=0.05)
    assert orders(Functional(lambda x: x @ x, lambda x: 2 * x, lambda x, h: 2 * h))[1] == np.inf


@pytest.mark.parametrize(
    "spectrum", [1e8 * 0.8 ** np.arange(200), np.repeat([50.0, 0], [70, 130]), np.full(200, 1e-6)], ids=len
)
def test_lanczos_finds_decaying_repeated_and_absent_modes(spectrum):
    rng = np.random.default_rng(2)
    root = np.linalg.qr(rng.normal(size=(200, 200)))[0] * np.sqrt(spectrum)
    matrix = root @ root.T
    values, basis, rotation = lanczos(
        lambda block: block @ matrix, lambda k: rng.normal(size=(k, 200)) @ root.T, Space(), 0.03, 200, 8
    )
    modes = rotation @ basis
    count = np.sum(spectrum > 0.1)
    assert len(basis) <= count + 32
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-12)
    np.testing.assert_allclose(values[:count], spectrum[:count], rtol=1e-2)
    assert np.linalg.norm(matrix - modes.T * values @ modes, 2) < 0.1
