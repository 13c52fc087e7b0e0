"""The thesis's families of reactions, as formulas. Each is monotone and bounded (Assumption 4.1)."""


def arctan(size: float = 1.0, offset: float = 0.0) -> str:
    """``size · arctan(y) + offset``."""
    return f"{size:.17g} * atan(state) + {offset:.17g}"


def algebraic(slope: float = 1.0, saturation: float = 1.0, offset: float = 0.0) -> str:
    """``slope · y / √(1 + saturation² y²) + offset``."""
    return f"{slope:.17g} * state / sqrt(1 + ({saturation:.17g} * state)^2) + {offset:.17g}"


def erf(size: float = 1.0, steepness: float = 1.0, offset: float = 0.0) -> str:
    """``size · erf(steepness · y) + offset``."""
    return f"{size:.17g} * erf({steepness:.17g} * state) + {offset:.17g}"
