"""Sensors' offsets: a reading is the state's value, plus a constant of its sensor, plus noise."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from ...assim.unknowns import Unknown
from ...inputs.errors import InputError, located, suggestion
from ...inputs.readings import Readings

#: The standard deviation of each fitted sensor's offset, or of some sensors' by name.
type OffsetSigma = float | Mapping[str, float] | None


class Offsets:
    """Those that are estimated.

    Attributes:
        unknowns: by the names that they have among the parameters.
    """

    def __init__(self, sigma: OffsetSigma, readings: Readings) -> None:
        if isinstance(sigma, bool):
            raise InputError(f"offsets is {sigma}. Give their standard deviation, or leave it out.")
        frame = readings.frame
        fitted = [] if sigma is None else frame.loc[frame["used"], "sensor"].unique().tolist()
        sigmas = sigma if isinstance(sigma, Mapping) else dict.fromkeys(fitted, sigma)
        self._sensors = pd.Index(list(sigmas), dtype=object)
        self.unknowns: dict[str, Unknown] = {}
        for name, value in sigmas.items():
            if name not in fitted:
                raise InputError(f"offsets: no sensor '{name}' is fitted. {suggestion(name, fitted)}")
            with located("offsets"):
                self.unknowns[f"offset of {name}"] = Unknown(0.0, value)

    def matrix(self, sensors: pd.Series) -> sparse.csr_array:
        """From the offsets to what they add to readings of these sensors."""
        columns = self._sensors.get_indexer(sensors) if self.unknowns else np.zeros(0, dtype=int)
        rows = np.flatnonzero(columns >= 0)
        shape = len(sensors), len(self._sensors)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=shape)
