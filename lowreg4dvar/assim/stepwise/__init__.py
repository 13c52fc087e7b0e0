"""Methods for a model that is given step by step: filters, 3D-VAR, and cycled or weak 4D-VAR.

All take one description of the model, a ``System``, and return an ``Estimate``. Start at ``system.py``.
Equation numbers such as (2.7) are the thesis's.
"""
