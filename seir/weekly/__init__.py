"""The thesis's method: a small variational problem for each week, whose analysis starts the next.

``window`` is one week's problem, ``cycling`` the step between two, and ``cycle`` the loop.
"""
