"""Parameters as functions of time: one H¹-regularised fit over a whole series.

``curves`` is the inverse problem of Zubelli, Loria and Albani (2024), and ``cases`` the everyday estimate of
Rt. Both put a ``Cost`` together from a ``Course``, a ``Reporting``, a ``Noise`` and a ``Prior``.
"""
