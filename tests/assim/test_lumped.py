"""The inverses about a diagonal prior, against dense ones."""

import numpy as np
from scipy.linalg import eigh

from lowreg4dvar.assim.low_rank.lumped import LumpedInverses
from lowreg4dvar.optim import LowRank, Space


def test_each_inverse_is_within_two_percent_over_ten_decades_of_eigenvalues():
    random = np.random.default_rng(0)
    size = 300
    eigenvalues = np.geomspace(1e9, 0.1, 40)
    rows = np.sqrt(eigenvalues)[:, None] * np.linalg.qr(random.normal(size=(size, 40))).Q.T
    inverses = LumpedInverses(LowRank(rows, eigenvalues, Space()))
    variances = np.zeros(size)
    for share in (1.0, 0.1, 0.2, 0.9):  # the small changes update the Gram matrix
        other = random.uniform(0, 1, size) * (random.random(size) < 0.8)
        variances = np.where(random.random(size) < share, other, variances)
        free = variances > 0
        found = inverses.inverse(variances)(np.eye(size))
        hessian = np.diag(1 / variances[free]) + rows[:, free].T @ rows[:, free]
        ratios = eigh(found[free][:, free], hessian, type=2, eigvals_only=True)
        np.testing.assert_allclose(ratios, 1, atol=0.02)
        assert not found[~free].any()
