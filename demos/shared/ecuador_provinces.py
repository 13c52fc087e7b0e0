"""Chapter 5 of Castro (2025) for one province: the fits to cases and to deaths, and their validation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import seir
from seir import thesis

END = pd.Timestamp("2021-09-02")
VALIDATION = pd.date_range("2021-06-03", periods=12 * 7)  # days of death
FATALITY = {"Guayas": seir.Fatality(0.0684), "Pichincha": seir.Fatality(0.0217)}
WEIGHTS = {"Guayas": (3.75, 1.0), "Pichincha": (1.25, 1.5)}  # the steepness and the midpoint of (5.27)
SOURCES = "cases", "deaths"


@dataclass
class Province:
    """One province's data, and what follows from them. Dicts and columns are by source.

    Attributes:
        cases: new cases by date of report.
        deaths: from all causes, by date.
        tests: a week, per thousand people.
        sigma_pcr: for the cases' variance (5.24). Without it they are negative binomial counts.
        weeks: how many of the validation's twelve are forecast.
    """

    name: str
    people: float
    cases: pd.Series
    deaths: pd.Series
    tests: pd.Series
    sigma_pcr: float | None
    weeks: int

    @cached_property
    def excess(self) -> seir.Excess:
        """The excess deaths, by the papers' SARIMA model."""
        return seir.excess_mortality(self.deaths, "2020-02-03", "2021-07-23", order=(1, 1, 2))

    @cached_property
    def series(self) -> dict[str, pd.Series]:
        """What is fitted. From deaths that is the whole of I in (5.23), which the thesis takes for Ir."""
        infections = FATALITY[self.name].infections(self.excess.daily(self.deaths))
        return {"cases": self.cases[:END], "deaths": infections["all"]["2020-02-28":END]}

    def fit(self, source: str, series: pd.Series) -> seir.Fit:
        """Fit a series as the papers fit that source."""
        options: dict[str, Any] = {"kind": "daily"}
        if source == "deaths":
            options |= {"observed": "Ir", "variance": FATALITY[self.name].variance(self.excess, of="all")}
        elif self.sigma_pcr:
            options["variance"] = thesis.testing_variance(self.tests, series.index, self.sigma_pcr)
        return thesis.fit_published(series, self.people, **options)

    @cached_property
    def fits(self) -> dict[str, seir.Fit]:
        """The fits to the whole series."""
        return {source: self.fit(source, series) for source, series in self.series.items()}

    @cached_property
    def infected(self) -> pd.DataFrame:
        """The reported infected, Ir, by date: from each source, and their ``robust`` blend."""
        columns = {source: seir.ensemble_states(fit)["Ir"] for source, fit in self.fits.items()}
        return self._blended(pd.DataFrame(columns))

    @cached_property
    def rt(self) -> pd.DataFrame:
        """Rt as the papers define it, (5.28) at the estimate, by week."""
        return pd.DataFrame(
            {name: thesis.interval_rt(fit)["rt_undepleted"] for name, fit in self.fits.items()}
        )

    @cached_property
    def validation(self) -> pd.DataFrame:
        """The daily excess deaths that are ``observed``, and those forecast by the thesis's protocol.

        The first two weeks are forecast from the last fit. After that the forecasts so far stand in for
        observations, and each refit forecasts one more week.
        """
        return self._validated(own_output=True)

    @cached_property
    def weekly_validation(self) -> pd.DataFrame:
        """As ``validation``, but each week is forecast from a fit to the real observations before it."""
        return self._validated(own_output=False)

    def _validated(self, own_output: bool) -> pd.DataFrame:
        fatality = FATALITY[self.name]
        origin = VALIDATION[0] - pd.Timedelta(days=fatality.lag + 1)
        spans = [14, *[7] * (self.weeks - 2)] if own_output else [7] * self.weeks
        predicted = {}
        for source, observed in self.series.items():
            known = observed[:origin]
            parts = []
            for days in spans:
                ahead = seir.forecast(self.fit(source, known), days)
                reported = ahead.members.mean(axis=1)
                # The fatalities are per case, so they apply to the quantity that was fitted: for reports,
                # the flow into Ir. The data do not inform Iu, so the unreported are the share in (5.23).
                unreported = reported * fatality.unreported_share / (1 - fatality.unreported_share)
                parts.append(fatality.deaths(reported, unreported))
                known = pd.concat([known, reported]) if own_output else observed[: reported.index[-1]]
            predicted[source] = pd.concat(parts)
        table = self._blended(pd.DataFrame(predicted), fatality.lag)
        return table.assign(observed=self.excess.daily(self.deaths))

    def _blended(self, columns: pd.DataFrame, lag: int = 0) -> pd.DataFrame:
        onsets = columns.index - pd.Timedelta(days=lag)
        weight = thesis.cases_weight(self.tests, onsets, *WEIGHTS[self.name]).set_axis(columns.index)
        return columns.assign(robust=thesis.blend(columns["cases"], columns["deaths"], weight))

    def posterior_overlap(self, parameter: str) -> pd.Series:
        """Return, by week, the area that the two sources' posterior densities of a parameter share."""
        declared = seir.SEIUR.parameters[parameter]
        edges = np.linspace(declared.lower, declared.upper, 21)
        shares = [
            fit.samples[parameter].groupby("date").apply(lambda own: np.histogram(own, edges)[0] / len(own))
            for fit in self.fits.values()
        ]
        return (
            pd.concat(shares, axis=1, sort=True).dropna().apply(lambda pair: np.minimum(*pair).sum(), axis=1)
        )
