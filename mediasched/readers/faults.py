"""Gathers what is wrong with one table, so that its author can fix it all in one go."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mediasched.errors import InputError
from mediasched.wording import counted

_MOST_OF_A_KIND = 10
_MOST_LISTED = 100


class Unreadable(ValueError):
    """A cell cannot be read. The message follows the cell's text, as in `is no number. Write it like 1234.5.`"""


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def row_number(position: int, first_row: int, skipped: tuple[int, ...] | list[int]) -> int:
    """The number that a spreadsheet shows for the row at a position. `Faults` explains the other arguments."""
    return first_row + position + int(np.searchsorted(skipped, position, "right"))


@dataclass
class Faults:
    """The faults found so far in one file."""

    path: Path
    first_row: int = 1
    """The number of the row below the header."""
    skipped: list[int] = field(default_factory=list)
    """For each row that was left out, such as a blank one, how many rows were kept before it."""
    faulty: set[int] = field(default_factory=set)
    """The positions of the rows that have a fault, listed or not."""
    loose_rows: list[list[str]] = field(default_factory=list)
    """The cells of each row that was left out because they may be in the wrong columns."""
    spoil_the_file: bool = False
    """Whether the rows without a fault cannot be trusted either."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """The file's own header for some columns."""
    _found: list[tuple[int, str]] = field(default_factory=list)
    _unlisted: int = 0

    def of_file(self, problem: str) -> None:
        self.spoil_the_file = True
        self._found.append((0, f"{self.path} {problem}"))

    def of_row(self, number: int, problem: str, column: str = "") -> None:
        if len(self._found) >= _MOST_LISTED:
            self._unlisted += 1
            return
        self._found.append((number, self._placed(number, problem, column)))

    def where(self, wrong: ArrayLike, problem: Callable[[int], str], column: str = "") -> None:
        """Adds the `problem` of each position that is `wrong`. It lists only a few, to leave room for other faults."""
        positions = np.flatnonzero(wrong)
        for position in positions[:_MOST_OF_A_KIND].tolist():
            self.of_row(row_number(position, self.first_row, self.skipped), problem(position), column)
        self._unlisted += len(positions[_MOST_OF_A_KIND:])
        self.faulty.update(positions.tolist())

    def _placed(self, number: int, problem: str, column: str) -> str:
        place = f"row {number}, column {self.headers.get(column, column)}" if column else f"row {number}"
        return f"{self.path}, {place}: {problem}"

    def lines(self) -> list[str]:
        lines = [line for _, line in sorted(self._found, key=lambda each: each[0])]
        if self._unlisted:
            lines.append(f"{self.path} has {counted(self._unlisted, 'more fault')} like these.")
        return lines

    def raise_any(self) -> None:
        if self._found:
            raise InputError("\n".join(self.lines()))
