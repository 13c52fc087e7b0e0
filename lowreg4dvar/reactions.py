"""The thesis's families of reactions g(y), as formulas for ``ParabolicModel(reaction=...)``.

Each is monotone and bounded, as the thesis's Assumption 4.1 requires. In a formula the state is called
``state``, because ``y`` is a coordinate.
"""


def arctan(size: float = 1.0, offset: float = 0.0) -> str:
    """Return the reaction ``g(y) = size · arctan(y) + offset`` as a formula.

    Examples:
        >>> arctan(2)
        '2 * atan(state) + 0'
    """
    return f"{size:.17g} * atan(state) + {offset:.17g}"


def algebraic(slope: float = 1.0, saturation: float = 1.0, offset: float = 0.0) -> str:
    """Return the reaction ``g(y) = slope · y / √(1 + saturation² y²) + offset`` as a formula.

    Args:
        slope: the derivative of g at y = 0.
        saturation: g levels off once |y| exceeds its inverse.
        offset: the value of g at y = 0.
    """
    return f"{slope:.17g} * state / sqrt(1 + ({saturation:.17g} * state)^2) + {offset:.17g}"


def erf(size: float = 1.0, steepness: float = 1.0, offset: float = 0.0) -> str:
    """Return the reaction ``g(y) = size · erf(steepness · y) + offset`` as a formula.

    Args:
        size: the limit of ``g − offset`` for large y.
        steepness: g levels off once |y| exceeds its inverse.
        offset: the value of g at y = 0.
    """
    return f"{size:.17g} * erf({steepness:.17g} * state) + {offset:.17g}"
