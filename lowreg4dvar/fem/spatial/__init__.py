"""Discretisation in space: from coefficients and boundary conditions to matrices and point values.

``coefficients.py`` turns each of a user's coefficients into UFL, ``assembly.py`` writes the weak form, and
the result is the system of ODEs in ``equation.py``. ``points.py`` and ``sites.py`` build the spatial part of
the observation operator.
"""
