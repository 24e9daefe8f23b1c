"""Tables as people save them: which rows hold the values, and which columns."""

import re
from collections import Counter
from typing import NamedTuple

from psurfns.errors import InputError
from psurfns.mesh.data.findings import Findings, Origin
from psurfns.mesh.data.text_cells import SAMPLE, Row, Sheet, is_number, numbers_in, read_sheet
from psurfns.mesh.data.wanted import Wanted, find_names, no_such_name
from psurfns.support.arrays import Array
from psurfns.support.text import counted, decode_text

SUFFIXES = (".txt", ".csv", ".tsv")

_IN_SPACE = (("u", "v", "w"),)  # in a table; on a grid, w is upward
_ENOUGH_FOR_A_FORMAT = 8  # numbers with equally many digits
_NO_VALUE = re.compile(r"N/?A|n/?a|NULL|null|None|#[A-Z/0]+[!?]?|\(?[-+]?[\d.,]+ ?[-)%]")  # in place of a number
_WITH_UNITS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]")


class _Table(NamedTuple):
    rows: list[Row]  # those of the values
    width: int
    numeric: list[int]  # the columns that hold numbers
    headers: list[list[Origin]]  # the lines above that could name those, the nearest first

    def column(self, index: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]


def read_table(content: bytes, names: tuple[str, ...], wanted: Wanted, findings: Findings) -> Array:
    """The columns (rows × k) that `names` mean, or else the usual ones, or else all that hold values."""
    text = decode_text(content).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is no text: save the table as CSV")
    sheet = read_sheet(text, wanted.is_one_number)
    table = _table(sheet)
    header, columns = _chosen_columns(table, names, wanted)
    labels = [header[index] if header and header[index].name else Origin(f"column {index + 1}") for index in columns]
    cells, lines = [table.column(index) for index in columns], [row.line for row in table.rows]
    for label, column in zip(labels, cells, strict=True):
        if "" in column:
            raise InputError(f"{label.name} is empty in line {lines[column.index('')]}: give each vertex a value")
    values, has_commas = numbers_in(cells, lines, sheet.separator)
    if lines[-1] > text.count("\n") and text[-1] not in '" \t' and len(table.rows[-1].cells) - 1 in columns:
        _judge_last_number(table.column(len(table.rows[-1].cells) - 1), lines[-1], findings)
    if len(values) == 1 and not header:  # all in one line
        return values[0]
    findings.took(labels, wanted)
    findings.notes[-1] += f", from the lines {lines[0]} to {lines[-1]}" + ", with decimal commas" * has_commas
    return values[:, 0] if len(columns) == 1 else values


def _table(sheet: Sheet) -> _Table:
    """Titles above the values and remarks below them are passed over. The count of the rows will show a mistake."""
    rows = sheet.rows
    end = next((index + 1 for index in reversed(range(len(rows))) if any(map(is_number, rows[index].cells))), 0)
    if not end:
        raise InputError("it holds no numbers: give a row for each vertex, parted by commas, semicolons or spaces")
    sample = [row.cells for row in rows[:end][-SAMPLE:] if any(map(is_number, row.cells))]
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    counts = Counter(index for cells in sample for index, cell in enumerate(cells[:width]) if is_number(cell))
    numeric = sorted(index for index, count in counts.items() if 4 * count > max(counts.values()))

    def holds_values(row: Row) -> bool:
        cells = [row.cells[index] for index in numeric if index < len(row.cells)]
        return len(cells) == len(numeric) and any(cells) and all(is_number(cell) for cell in cells if cell)

    start = next((index for index in range(end) if holds_values(rows[index])), 0)
    while start and _is_damaged_row(rows[start - 1], rows[start], numeric, sheet.separator):
        start -= 1
    start += rows[start].cells == ["", *map(str, range(width - 1))] and start + 1 < end  # pandas numbers its columns
    end = next((index + 1 for index in reversed(range(start, end)) if _has_number(rows[index], numeric)), end)
    above = sorted([*rows[:start], *(row for row in sheet.comments if row.line < rows[start].line)], reverse=True)
    table = _Table(rows[start:end], width, numeric, [])
    table = table._replace(headers=[labels for row in above[:SAMPLE] if (labels := _labels(row.cells, table, sheet))])
    widest = max([width, *map(len, table.headers[:1])])
    for row in table.rows:
        if len(row.cells) <= numeric[-1] or any(row.cells[widest:]):
            raise InputError(
                f"line {row.line} has {counted(len(row.cells), 'cell')}, and most have {width}: correct it"
            )
    return table._replace(width=widest)


def _has_number(row: Row, columns: list[int]) -> bool:
    return any(is_number(row.cells[index]) for index in columns if index < len(row.cells))


def _is_damaged_row(row: Row, following: Row, numeric: list[int], separator: str) -> bool:
    """Whether a line just above the values is one of them, although it does not hold numbers alone."""
    if len(row.cells) != len(following.cells) or row.line + 1 != following.line or not any(row.cells[numeric[0] :]):
        return False
    cells = [row.cells[index] for index in numeric if index < len(row.cells)]
    return any(map(is_number, cells)) and separator != " " or all(is_number(c) or _NO_VALUE.fullmatch(c) for c in cells)


def _counts_rows(table: _Table, index: int) -> bool:
    column = table.column(index)
    return (
        len(column) > 2 and column[0] in "01" and column == [str(int(column[0] or 0) + n) for n in range(len(column))]
    )


def _labels(cells: list[str], table: _Table, sheet: Sheet) -> list[Origin]:
    """The names and units of the columns, or none if the line does not give them."""
    if sheet.separator == " ":  # units in brackets belong to the word before them
        joined = re.sub(r"\n([(\[][^()\[\]]*[)\]])", lambda found: " " + found[1].replace("\n", " "), "\n".join(cells))
        cells = cells if len(cells) == table.width else joined.split("\n")
    if len(cells) == table.width - 1 and _counts_rows(table, 0):  # R leaves the rows' numbers without a name
        cells = ["", *cells]
    is_named = [index < len(cells) and bool(cells[index]) for index in table.numeric]
    if not (is_named[-1] and all(is_named[1:])) or (sheet.separator == " " and len(cells) != table.width):
        return []
    parts = [_WITH_UNITS.fullmatch(cell) for cell in cells]
    labels = [
        Origin(*part.groups()) if part and part[1] else Origin(cell) for cell, part in zip(cells, parts, strict=True)
    ]
    return labels + [Origin("")] * (table.width - len(labels))


def _chosen_columns(table: _Table, names: tuple[str, ...], wanted: Wanted) -> tuple[list[Origin], list[int]]:
    """The header, if there is one, and the columns to read."""
    for header in table.headers:
        known = [label.name for label in header]
        bare = tuple(name if name in known else _WITH_UNITS.sub(r"\1", name) for name in names)
        if found := find_names(bare, known, wanted, _IN_SPACE):
            if twice := [name for name in found if known.count(name) > 1]:
                raise InputError(f'it has several columns "{twice[0]}": rename the others')
            return header, [known.index(name) for name in found]
    header = next(iter(table.headers), [])
    known = [label.name for label in header if label.name]
    if names and not header:
        raise InputError("it has no header that names its columns: add one, or remove `name`")
    columns = [index for index in table.numeric if len(table.numeric) == 1 or index or not _counts_rows(table, index)]
    if header and (names or len(columns) not in ((1,) if wanted.is_one_number else (2, 3))):
        raise no_such_name(names, known, wanted, "columns")
    for index in sorted(set(range(table.width)) - set(table.numeric)):
        is_named, is_empty = index < len(header) and bool(header[index].name), not any(table.column(index))
        # Without this column three components would pass for two, or another column for the one that is meant.
        if (len(columns) == 2 and not (header and is_empty and not is_named)) or (
            is_named and is_empty and len(columns) == 1
        ):
            raise InputError(
                f"{header[index].name if is_named else f'column {index + 1}'} holds no numbers: fill it in, delete it, "
                "or choose the others by `name` from a header, such as east,north"
            )
    return header, columns


def _judge_last_number(column: list[str], line: int, findings: Findings) -> None:
    """For a file that ends in a number, as one that was cut short does. A fixed format tells whether it is whole."""
    *others, last = (re.sub(r"\d", "0", re.sub(r"^[-+]?\d*|[-+]", "", cell)) for cell in column[-SAMPLE:])
    if len(others) >= _ENOUGH_FOR_A_FORMAT and len(set(others)) == 1 and others[0]:
        if len(last) < len(others[0]):
            raise InputError(f"its last number, in line {line}, is cut short: copy the file again, or end that line")
    else:
        findings.warnings.append(f"line {line} has no end, so its last number, {column[-1]}, may have been cut short")
