"""Discretisation in space: from coefficients and boundary conditions to matrices and point values."""
