"""Tables with many rows for one date: line lists, and counts by both date and date of report.

A line list has a row for each case. A table with dates of report shows how each day's count grew, from which
the completeness of the latest days is estimated.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, listing, located
from lowreg4dvar.inputs.table import Table

from .count_layouts import once
from .kinds import Stated, hardly_falls
from .reporting.completeness import Completeness
from .reports import WEEK

_IMPORTED = {"1", "1.0", "true", "yes", "y", "imported"}
_LOCAL = {"0", "0.0", "false", "no", "n", "local"}


@dataclass(frozen=True)
class Events:
    """Rows that add up to counts. A date without a row had no case.

    Attributes:
        rows: the ``cases`` and perhaps the ``imported`` ones, by date, region and date of report.
        as_of: the last date of report that counts, if there are such dates.
    """

    rows: pd.DataFrame
    as_of: pd.Timestamp | None

    @property
    def weekly(self) -> bool:
        """Whether the dates are whole weeks apart."""
        steps = np.diff(self.rows.index.unique("date").sort_values()) / np.timedelta64(WEEK, "D")
        return len(steps) > 2 and not (steps % 1).any()

    def counts(self, column: str, end: pd.Timestamp | None) -> pd.DataFrame:
        """Return the sums by date and region, with zeros up to ``end`` or the last report."""
        sums = self.rows[column].groupby(level=["date", "region"]).sum().unstack(fill_value=0.0)
        known = self.as_of or end or sums.index[-1]
        dates = pd.date_range(sums.index[0], known, freq="7D" if self.weekly else "D")
        return sums.reindex(dates, fill_value=0.0)[self.rows.index.unique("region")].rename_axis(columns=None)

    def completeness(self, table: Table) -> dict[str, Completeness]:
        """Estimate each region's completeness. One with too few reports takes that of all together."""
        if self.as_of is None:
            return {}
        cases = self.rows["cases"]
        with located(table.name):
            joint = Completeness.from_reports(cases.droplevel("region"), as_of=self.as_of)
        found = {}
        for region, own in cases.groupby(level="region"):
            try:
                found[region] = Completeness.from_reports(own.droplevel("region"), as_of=self.as_of)
            except InputError:
                found[region] = joint
        if borrowing := [region for region, own in found.items() if own is joint]:
            table.note(f"too few reports show the delays of {listing(borrowing)}, so those of all are used.")
        return found


def read_events(
    table: Table,
    regions: np.ndarray,
    *,
    dated: str,
    reported: str,
    counted: str,
    imported: str,
    kind: Stated,
    as_of: pd.Timestamp | None,
) -> Events:
    """Read the columns of these names, which are empty if not given. A line list has no ``counted``."""
    dates = _days(table, dated)
    reports = _days(table, reported) if reported else dates
    table.refuse(reports < dates, reported, f"is before the date in '{dated}'. Correct one of them.")
    index = pd.MultiIndex.from_arrays([dates, regions, reports], names=["date", "region", "reported"])
    imported = imported and imported_header(table, imported)
    if counted:
        columns = {"cases": counted} | ({"imported": imported} if imported else {})
        values = {name: table.measured(own, counts=True, by=regions) for name, own in columns.items()}
        table.refuse(np.isnan(values["cases"]), counted, "is no count. Write 0 if that report added no case.")
        rows = _increments(table, once(table, pd.DataFrame(values, index).fillna(0.0), reported), kind)
    else:
        rows = pd.DataFrame({"cases": 1.0}, index)
        if imported:
            rows["imported"] = _are_imported(table, imported)
    if not reported:
        return Events(rows, None)
    if as_of is not None and not reports.min() <= as_of <= reports.max():
        raise InputError(
            f"{table.name}: its reports run from {reports.min():%Y-%m-%d} to {reports.max():%Y-%m-%d}. "
            f"Choose a day among those for {table.naming('as_of', f'{as_of:%Y-%m-%d}')}."
        )
    as_of = as_of or reports.max()
    return Events(rows[rows.index.get_level_values("reported") <= as_of], as_of)


def imported_header(table: Table, column: str) -> str:
    """Return the header of the imported cases, after a note on its blank cells."""
    if blank := table.blank(column).sum():
        table.note(f"the cases of {blank:,} rows with nothing in '{column}' count as local.")
    return column


def _days(table: Table, column: str) -> pd.DatetimeIndex:
    """The rows may be in any order, so a mistyped date shows only by lying far from all others."""
    table.refuse(table.blank(column), column, "is no date. Fill it in, or remove the row.")
    dates = table.days(column, "date_format")
    _, first = np.unique(dates, return_index=True)
    distinct = replace(table, frame=table.frame.iloc[first])
    distinct.refuse_strays(column, dates[first], lambda: np.zeros(len(first), np.intp), counts=True)
    return dates


def _increments(table: Table, rows: pd.DataFrame, kind: Stated) -> pd.DataFrame:
    """Return what each report added, where the rows may hold the totals that were known by then."""
    by_report = rows.sort_index(level="reported", sort_remaining=False)
    steps = by_report.groupby(level=["date", "region"]).diff()
    if kind == "cumulative":
        return steps.fillna(by_report)
    if kind in (None, "auto") and hardly_falls(steps["cases"].dropna().to_numpy()):
        raise InputError(
            f"{table.name}: a date's count hardly ever falls from one report to the next. If each row has "
            f"the total known by then, set {table.naming('kind', 'cumulative')}; if it has what that report "
            f"added, {table.naming('kind', 'daily')}."
        )
    return rows


def _are_imported(table: Table, column: str) -> np.ndarray:
    words = np.char.lower(np.asarray(table.text(column), dtype=str))
    known = np.isin(words, [*_IMPORTED, *_LOCAL]) | table.blank(column)
    table.refuse(~known, column, "says neither imported nor local. Write one of those, yes or no, or 1 or 0.")
    return 1.0 * np.isin(words, list(_IMPORTED))
