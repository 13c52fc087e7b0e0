"""Parameters as functions of time: one H¹-regularised fit over a whole series.

``curves`` is the inverse problem of Zubelli, Loria and Albani (2024), and ``cases`` the everyday estimate of
Rt. Both put a ``Cost`` together from four parts: a ``ForwardMap`` from the unknowns to the outbreak, a
``Reporting`` from that to the expected counts, a ``Noise`` about those, and a ``TikhonovPrior``.
"""
