"""The results of the methods, and what follows from them: checks, the posterior and forecasts.

``result.py`` holds what every method's result has. ``analysis.py`` is the result of ``assimilate``.
"""
