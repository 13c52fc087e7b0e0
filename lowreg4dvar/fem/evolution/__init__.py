"""The discrete model in time, with its exact tangent-linear and adjoint models.

``stepping.py`` takes the state through the time steps, and ``linearised.py`` differentiates those. For a
linear, symmetric equation, ``expansion.py`` gives all time levels from far fewer solves. ``sampling.py``
turns the result of either into readings.
"""
