"""A table in a text file, split into cells as its writer meant them; and the numbers that those spell."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from psurfns.errors import InputError
from psurfns.support.arrays import Array

SAMPLE = 200  # rows, from the end, by which the layout of a table is told
_SEPARATORS = ";|\t, "  # of those that fit equally well, the first counts
_TYPOGRAPHY = str.maketrans("−–－’．，０１２３４５６７８９\xa0\u202f\u2009", "---'.,0123456789   ", "\ufeff")
_EXPONENT, _NOT_FINITE = r"(?:[ed][-+]?\d+)?", r"|[-+]?(?:nan|inf|infinity)"
_PLAIN = re.compile(rf"[-+]?(?:\d+(?:\.\d*|,\d+)?|\.\d+){_EXPONENT}{_NOT_FINITE}", re.I | re.A)
_WITH_POINT, _WITH_COMMA = (
    re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}{_NOT_FINITE}",
        re.I | re.A,
    )
    for mark, other in (".,", ",.")
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    rows: list[Row]  # without the empty ones
    comments: list[Row]
    separator: str


def is_number(cell: str) -> bool:
    return bool(_WITH_POINT.fullmatch(cell) or _WITH_COMMA.fullmatch(cell))


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip(" \t'") for cell in cells]):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is no row of a table ({error}): save it as CSV") from None


def read_sheet(text: str, is_one_column: bool) -> Sheet:
    """`is_one_column` says that a single one would do, in which case a comma may be a decimal mark."""
    lines, comments = text.translate(_TYPOGRAPHY).split("\n"), []
    if "#" in text:
        for index, line in enumerate(lines):
            if re.match(r"\s*#(?!N/A|[A-Z/0]+[!?])", line):  # but not a spreadsheet's error
                comments.append((index + 1, line.lstrip("# \t")))
                lines[index] = ""
            elif "#" in line:
                lines[index] = re.sub(r"^([-+.,;\deE\s]+?) *#(?![A-Z/]+[A!?0]).*", r"\1", line)
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.I):  # as Excel reads it
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator([line for line in lines if line.strip()], is_one_column)
    remarks = [Row(number, row.cells) for number, line in comments for row in _split([line], separator)]
    return Sheet(list(_split(lines, separator)), remarks, separator)


def _separator(lines: list[str], is_one_column: bool) -> str:
    """The one that leaves most characters in numbers, and of those one that makes the rows equally long."""

    def merit(separator: str) -> tuple[int, int]:
        rows = [row.cells for line in lines[-SAMPLE:] for row in _split([line], separator)]
        sizes = [sum(len(cell) for cell in cells if _PLAIN.fullmatch(cell)) for cells in rows]
        widths = Counter(len(cells) for cells, size in zip(rows, sizes, strict=True) if size)
        return sum(sizes), max(widths.values(), default=0)

    best = max(_SEPARATORS, key=merit)
    numbers = [line.strip() for line in lines if _PLAIN.fullmatch(line.strip())] if best == _SEPARATORS[0] else []
    if 2 * sum("," in number for number in numbers) < 1 or best in lines[-1]:
        return best
    # Each line is like 1,5: one number with a decimal comma, or two whole ones.
    first = next(index for index, line in enumerate(lines) if line.strip() == numbers[0])
    if not is_one_column or (first and "," in re.sub(r'"[^"]*"', "", lines[first - 1])):
        return ","
    if first or any("," not in number or re.search(r"^-0,|,0\d|e", number, re.I) for number in numbers):
        return best
    raise InputError(f"its first line, {numbers[0]}, may be one number or two: put a header above it, such as value")


def numbers_in(columns: list[list[str]], lines: list[int], separator: str) -> tuple[Array, bool]:
    """The values (rows × columns), and whether they have decimal commas. All cells must be of one style."""
    cells = [cell for column in columns for cell in column]
    joined = "\n".join(cells)
    if re.fullmatch(r"[-+.\deE\n]*", joined, re.A):
        try:
            return np.array(cells, float).reshape(len(columns), -1).T, False
        except ValueError:
            pass
    misfits = [[i for i, cell in enumerate(cells) if not style.fullmatch(cell)] for style in (_WITH_POINT, _WITH_COMMA)]

    def cell_at(index: int) -> str:
        return f'"{cells[index][:30]}" in line {lines[index % len(lines)]}'

    if all(misfits):
        index = min(misfits, key=len)[0]
        problem = "has another decimal mark than the rest" if is_number(cells[index]) else "is not a number"
        raise InputError(f"{cell_at(index)} {problem}: correct it")
    has_commas = "," in joined and not misfits[1]
    if has_commas and not misfits[0] and (separator != ";" or "." in joined):
        index = next(index for index, cell in enumerate(cells) if "," in cell)
        raise InputError(f"the comma of {cell_at(index)} may mark decimals or thousands: save it with decimal points")
    has_commas = has_commas or bool(misfits[0])
    spelling = str.maketrans(
        ",dD" if has_commas else "dD", ".ee" if has_commas else "ee", ".' " if has_commas else ",' "
    )
    return np.array(joined.translate(spelling).split("\n"), float).reshape(len(columns), -1).T, has_commas
