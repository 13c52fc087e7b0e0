"""A table's columns as text and numbers, with errors that name the row and the remedy.

The hard part is the decimal mark: ``1.234`` is a fraction in one country and a thousand in another. It is
settled by the option if there is one, then by the column itself, then by the other columns and the kind of
file. If none of those settles it, the table is refused.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import numerals
from .apostrophes import unguarded
from .errors import InputError, listing, suggestion
from .layout import bare
from .table_file import Naming, TableOptions, as_argument
from .text import folded

_SAMPLED = 1000  # cells of a column, which suffice to show its decimal mark
_TIME_OF_DAY = re.compile(r"\d:\d\d")


@dataclass
class Cells:
    """A table whose columns can be read as labels or numbers. Its index is each row's number in the source.

    Columns are found without regard to case, accents and a unit in brackets.

    Attributes:
        decimal: the mark of the columns that the frame has as numbers.
        written: gives the cells as they were written, where the frame has some as numbers.
        points_are_decimal: whether the kind of file settles that 1.234 is no thousand.
        delimiter: the mark between the cells of a text file.
        from_file: whether it is a file's, and no data frame whose gaps its maker has marked.
        headers: the file's own, for the columns that were chosen under another name.
        roles: the columns that the file itself marks as, say, its ``value``, as NetCDF does.
        joined_from: for a column of a second table, that table's name and each row's number there.
    """

    frame: pd.DataFrame
    name: str
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    written: Callable[[], pd.DataFrame] | None = field(default=None, repr=False)
    options: TableOptions = field(default_factory=TableOptions)
    naming: Naming = as_argument
    points_are_decimal: bool = True
    delimiter: str | None = None
    from_file: bool = False
    headers: dict[str, str] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    joined_from: dict[str, tuple[str, pd.Series]] = field(default_factory=dict, repr=False)

    def find(self, column: str) -> str | None:
        """Return the header that matches a column's name, or None. Two that match equally are refused."""
        if column in self.frame.columns:
            return column
        exact, loose = self._spellings
        found = exact.get(folded(column)) or loose.get(folded(column)) or []
        if len(found) > 1:
            raise InputError(
                f"{self.name}: has two columns named '{column}' ({listing(found)}). Rename one, or choose: "
                f"{self.choosing({column: self.frame.columns.get_loc(found[0]) + 1})}."
            )
        return found[0] if found else None

    def pick(self, column: str | int) -> str:
        """Return the header of the column that a user has chosen, by its name or its number."""
        name = None if isinstance(column, int) else self.find(column)
        if name is None and str(column).isdecimal():
            if not 1 <= float(column) <= self.frame.shape[1]:
                raise InputError(
                    f"{self.name}: has no column {column}. Choose from 1 to {self.frame.shape[1]}."
                )
            return self.frame.columns[int(column) - 1]
        if name is None:
            raise InputError(
                f"{self.name}: has no column '{column}'. {suggestion(column, self.frame.columns)}"
            )
        return name

    def __contains__(self, column: str) -> bool:
        return self.find(column) is not None

    def only(self, rows: NDArray[np.bool_]) -> Self:
        """Return the table with only the rows that a mask marks."""
        return replace(self, frame=self.frame[rows])

    def note(self, remark: str) -> None:
        """Add a remark to the notes, once, behind the table's name."""
        if (text := f"{self.name}: {remark}") not in self.notes:
            self.notes.append(text)

    def refuse(self, bad: NDArray[np.bool_], column: str, problem: str) -> None:
        """Raise for the first of the rows that are ``bad``, if there is one."""
        if bad.any():
            cells = self._as_written(column)[bad]
            shown = str(cells.iloc[0])[:40]
            place = f"{self.name}, row {cells.index[0]}, column '{cells.name}'"
            if joined := self.joined_from.get(self.headers.get(cells.name, cells.name)):
                place += f" (joined from {joined[0]}: row {joined[1][cells.index[0]]} there)"
            raise InputError(f"{place}: {shown!r} {problem}")

    def skipping(self, bad: NDArray[np.bool_]) -> str:
        """Return, for an error message, the option that leaves out the first of these rows."""
        return self.naming("skip_rows", [*self.options.skip_rows, *self.frame.index[bad][:1].tolist()])

    def choosing(self, columns: Mapping[str, str | int]) -> str:
        """Return, for an error message, the option that chooses these columns beside those chosen already."""
        return self.naming("columns", self.options.columns | dict(columns))

    def spare(self, *taken: str) -> list[str | int]:
        """Return the columns of numbers that nothing has claimed, as a user would name them."""
        claimed = {*self.headers, *(self.find(name) for name in taken)}
        names = [name for name in self.frame if name not in claimed and self.is_numeric(name)]
        return [int(name[7:]) if re.fullmatch(r"column \d+", name) else name for name in names]

    def in_roles(self) -> Self:
        """Rename the columns that the file marks with a role to that role, unless another has the name."""
        names = {old: role for role, old in self.roles.items() if role not in self and old in self.frame}
        headers = self.headers | {role: old for old, role in names.items()}
        return replace(self, frame=self.frame.rename(columns=names), headers=headers) if names else self

    def labels(self, column: str) -> pd.Categorical:
        """Return a column as categorical text, with the categories in the order of their first rows."""
        codes, distinct = self._distinct(column)
        distinct = list(map(unguarded, distinct)) if self.written else distinct  # of a file
        merged, names = pd.factorize(np.array(distinct, dtype=object))
        return pd.Categorical.from_codes(merged[codes], pd.Index(names, dtype=str))

    def text(self, column: str) -> NDArray[np.str_]:
        """Return a column as an array of strings."""
        return np.array(self.labels(column), dtype=str)

    def numbers(self, column: str, *, counts: bool = False, logged: bool = False) -> NDArray[np.float64]:
        """Return a column as finite numbers, with NaN for blanks. Any other cell is refused.

        Args:
            counts: the column holds counts, among which 1.234 may always be a thousand.
            logged: a data logger may have written it, and those never mark thousands.
        """
        values, unread = self._parse_numbers(column, counts, logged)
        if (bad := unread | np.isinf(values)).any():
            word = str(self._as_written(column)[bad].iloc[0])[:40]
            gap = f"If it stands for no value, set {self.declaring([word])}."
            mark = "Use one decimal mark in a column." if numerals.is_number(word) and unread.any() else gap
            self.refuse(
                bad,
                column,
                f"is not a plain number. Write it like -1234.5, or leave out the row with "
                f"{self.skipping(bad)}. {mark}",
            )
        return values

    def declaring(self, more: Iterable[float | str]) -> str:
        """Return, for an error message, the option that declares these further markers of a gap."""
        marks = [*self.options.missing, *more]
        whole = [int(m) if isinstance(m, float) and m.is_integer() and abs(m) < 1e15 else m for m in marks]
        return self.naming("missing", whole)

    def is_numeric(self, column: str) -> bool:
        """Return whether a column has at least one number."""
        if pd.api.types.is_numeric_dtype(cells := self._cells(column)):
            return bool(cells.notna().any())
        return any(map(numerals.is_number, self._distinct(column)[1]))

    def with_decimal_points(self) -> pd.DataFrame:
        """Return the frame, with plain numbers in place of those with a decimal comma or a thousands mark."""
        frame = self.frame.copy()
        for name, cells in self.frame.items():
            if self.written and cells.dtype.kind == "O":
                with suppress(InputError):  # a column that nothing reads stays as it is
                    values = self.numbers(name)
                    plain = pd.to_numeric(cells, errors="coerce")
                    if not np.allclose(values, plain, atol=0, equal_nan=True):
                        frame[name] = values
        return frame

    def blank(self, column: str) -> NDArray[np.bool_]:
        """Return a mask of the rows in which a column is empty, or holds a word for no value."""
        cells = self._cells(column)
        if cells.dtype.kind in "iufbM":
            return cells.isna().to_numpy()
        codes, distinct = self._distinct(column)
        return self._are_blank(distinct)[codes]

    @cached_property
    def _spellings(self) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        exact: dict[str, list[str]] = {}
        loose: dict[str, list[str]] = {}
        for name in self.frame.columns:
            exact.setdefault(folded(name), []).append(name)
            loose.setdefault(bare(name), []).append(name)
        return exact, loose

    def _cells(self, column: str) -> pd.Series:
        name = self.find(column)
        if name is None:
            raise InputError(
                f"{self.name}: has no column '{column}'. {suggestion(column, self.frame.columns)} Name one "
                f"so, or choose it as in {self.choosing({column: next(iter(self.spare()), 1)})}."
            )
        return self.frame[name]

    def _as_written(self, column: str) -> pd.Series:
        cells = self._cells(column)
        if self.written and cells.dtype.kind in "if" and cells.name in self.written():
            return self.written()[cells.name].loc[cells.index]
        return cells

    def _distinct(self, column: str) -> tuple[NDArray[np.intp], list[str]]:
        """Return each row's index into a column's distinct cells, and those cells as text.

        Names, positions and times repeat, so parsing only the distinct cells saves most of the time.
        """
        codes, distinct = pd.factorize(self._as_written(column))
        cells = [str(cell).strip() for cell in distinct.tolist()]
        return (np.where(codes < 0, len(cells), codes), [*cells, ""]) if (codes < 0).any() else (codes, cells)

    def _are_blank(self, cells: Iterable[str]) -> NDArray[np.bool_]:
        blanks = numerals.BLANKS | {word.casefold() for word in self.options.missing if isinstance(word, str)}
        return np.array([cell.casefold() in blanks for cell in cells], dtype=bool)

    def _parse_numbers(
        self, column: str, counts: bool, logged: bool
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The values, and which cells are neither numbers nor blank."""
        cells = self._cells(column)
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(dtype=float, na_value=np.nan)
            doubtful = (
                self.written and cells.dtype.kind == "f" and numerals.could_be_thousands(values, counts)
            )
            if not (doubtful or (self.written and np.isinf(values).any())) or self._is_decimal(
                self.decimal, counts
            ):
                return values, np.zeros(len(cells), dtype=bool)
        codes, distinct = self._distinct(column)
        signed = list(map(numerals.in_usual_form, distinct))
        if other := next((pair for pair in zip(distinct, signed, strict=True) if pair[0] != pair[1]), None):
            self.note(f"in '{cells.name}', numbers such as {other[0]} are read as {other[1]}.")
        values = numerals.parse_numbers(signed, self._decimal_mark(column, codes, signed, counts, logged))
        unread = np.isnan(values)
        unread[unread] = ~self._are_blank(distinct[index] for index in np.flatnonzero(unread))
        return values[codes], unread[codes]

    def _is_decimal(self, mark: str, counts: bool) -> bool:
        """Whether the option, the other columns or the kind of file make this the mark in 1.234."""
        if self.options.decimal or counts:
            return mark == self.options.decimal
        shown = self._shown[0]
        return shown == {mark} or (mark == "." and self.points_are_decimal and "," not in shown)

    @cached_property
    def _shown(self) -> tuple[set[str], set[str]]:
        """The decimal marks that columns prove, and the marks that they prove to part thousands."""
        decimal = set()
        thousands = set()
        for name, cells in self.frame.items():
            if cells.dtype.kind == "f" and self.written:
                values = cells.to_numpy()
                if not numerals.could_be_thousands(values) and (values[np.isfinite(values)] % 1).any():
                    decimal.add(self.decimal)
                elif not self.points_are_decimal:
                    cells = self._as_written(name)
            if cells.dtype.kind == "O":
                words = [cell for cell in cells.iloc[:: len(cells) // _SAMPLED + 1] if isinstance(cell, str)]
                numbers = list(map(numerals.in_usual_form, filter(numerals.is_number, words)))
                if 2 * len(numbers) > np.sum(~self._are_blank(words)) and (
                    mark := numerals.decimal_shown(numbers)
                ):
                    decimal.add(mark)
                    if numerals.has_thousands(numbers, mark):
                        thousands.add(numerals.OTHER_MARK[mark])
        return decimal, thousands

    def _is_logged(self, cells: list[str], mark: str) -> bool:
        """Whether 18.771 in this column is a logger's, which never parts thousands.

        The signs of a logger are times of day, or three decimals throughout with its delimiter's usual mark.
        """
        if self.delimiter in (None, mark) or numerals.OTHER_MARK[mark] in self._shown[0]:
            return False
        if numerals.could_pass_a_thousand(cells, mark):
            return False
        if any(_TIME_OF_DAY.search(str(cell)) for cell in self.frame.iloc[-1]):
            return True
        numbers = list(filter(numerals.is_number, cells))
        return mark == ("," if self.delimiter == ";" else ".") and all(mark in cell for cell in numbers)

    def _decimal_mark(
        self, column: str, codes: NDArray[np.intp], cells: list[str], counts: bool, logged: bool
    ) -> str:
        if self.options.decimal:
            return self.options.decimal
        if mark := numerals.decimal_shown(cells, counts):
            doubtful = numerals.stands_alone(cells, mark)
        else:
            doubtful = np.array([bool(numerals.AMBIGUOUS.fullmatch(cell)) for cell in cells], dtype=bool)
        if doubtful.any():
            cell = cells[doubtful.argmax()]
            own = cell[-4]
            other = numerals.OTHER_MARK[cell[-4]]
            if not mark and own in self._shown[1] and own not in self._shown[0]:
                mark = other
            elif not mark and self._is_decimal(own, counts):
                mark = own
            elif not mark and logged and self._is_logged(cells, own):
                mark = own
                self.note(
                    f"'{own}' before three digits was read as a decimal mark, as loggers part no thousands. "
                    f"If it does part them, set {self.naming('decimal', other)}."
                )
            else:
                self.refuse(
                    doubtful[codes],
                    column,
                    "may have a thousands mark or a decimal one, and the column does not show which. For "
                    f"{cell.replace(own, '')} set {self.naming('decimal', other)}; for a fraction, "
                    f"{self.naming('decimal', own)}.",
                )
        if mark and numerals.has_thousands(cells, mark):
            self.note(f"'{numerals.OTHER_MARK[mark]}' was read as a thousands mark.")
        return mark or "."
