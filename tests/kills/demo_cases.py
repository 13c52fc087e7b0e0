"""The demo's case at another size, or with a filter or a cycle in the place of its ball."""

import re

_ERROR = "[model_error]\ncovariance = 'matern'\nsigma = 0.01\nlength = 0.15\n"
METHODS = {
    "kalman": "name = 'kalman_filter'\n" + _ERROR,
    "ensemble": "name = 'ensemble_filter'\nmembers = 60\nlocalisation = 0.4\nrotate = true\n" + _ERROR,
    "3d": "name = 'three_d_var'\n",
    "cycled": "name = 'four_d_var'\nwindow = 10\n",
    "weak": "name = 'four_d_var'\n" + _ERROR,
}


def varied(case: str, cells: int, method: str | None) -> str:
    case = case.replace("[64, 64]", str(2 * [cells])).replace("uncertainty = true", "")
    if method is None:
        return case
    return re.sub(r"\[constraint\].*?\n\n", f"[method]\n{METHODS[method]}\n", case, count=1, flags=re.S)
