"""The inverse problem on the parabolic model.

This folder turns what a user states (priors, constraints and readings) into an ``assim.problem.Problem``, and
presents the PDE as that problem's dynamics. Start at ``formulate`` in ``problem.py``.
"""
