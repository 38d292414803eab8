"""One matrix from a CSV or text file, without the names or numbers of its rows and columns."""

import numpy as np

from pymor_switched.files.errors import Refusal
from pymor_switched.files.text_cells import Table, is_word, split_table
from pymor_switched.files.text_numbers import Row, read_numbers

SQUARE_MATRICES = ('A', 'E')
# What stands above a column of row numbers. pandas and R leave that cell empty.
INDEX_HEADINGS = ('', 'unnamed: 0', 'index', 'idx', 'id', 'i', 'row', 'no', 'no.', 'nr', 'nr.', 'node', 'state')
# The start 0, 1 is common in a matrix, but 0, 1, 2 is not.
TELLING_COUNT = 3


def read_table(lines: list[str], name: str) -> tuple[np.ndarray, list[str]]:
    """The matrix for the argument `name`, and what the user should be warned of."""
    is_square = name in SQUARE_MATRICES
    table = split_table(lines, is_square, is_row=name == 'C')
    rows = _without_labels(_without_margin(table))
    _require_equal_lengths(rows)
    doubts: list[str] = []
    if is_square:
        rows = _without_numbering(rows)
    else:
        doubts += _doubts_about_numbering(rows)
    matrix = read_numbers(rows, table.separator, doubts)
    height, width = matrix.shape
    if is_square and height != width:
        raise Refusal(
            f'its numbers, from line {rows[0].line_number} on, form a {height}x{width} table, but {name} must be '
            'square; write out all rows and columns, or use Matrix Market for a list of entries'
        )
    # Text does not record whether a vector was a row or a column.
    if (name == 'B' and height == 1) or (name == 'C' and width == 1):
        return matrix.ravel(), doubts
    return matrix, doubts


def _without_margin(table: Table) -> Table:
    """A table that does not start in a spreadsheet's first column has empty cells on its left."""
    margin = min(_leading_empty_cells(row.cells) for row in table.rows)
    rows = [Row(row.line_number, row.cells[margin:]) for row in table.rows]
    return Table(table.separator, table.header[margin:], rows)


def _leading_empty_cells(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell), len(cells))


def _first_column(rows: list[Row]) -> list[str]:
    return [''.join(row.cells[:1]) for row in rows]


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [Row(row.line_number, row.cells[1:]) for row in rows]


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., written as integers."""
    return bool(cells) and any(cells == [str(start + k) for k in range(len(cells))] for start in starts)


def _without_labels(table: Table) -> list[Row]:
    """Drop a first column that the file marks as labels, by words in it or by the cell above it."""
    header = table.header
    rows = table.rows
    top = rows[0].cells
    if top[:1] == [''] and _counts(top[1:]) and len(rows) > 1:  # pandas numbers the columns
        header = top
        rows = rows[1:]
    width = len(rows[0].cells)
    if width < 2:
        return rows
    labels = _first_column(rows)
    if all(is_word(label) for label in labels):
        return _without_first_column(rows)
    is_headed_as_index = len(header) == width and header[0].lower() in INDEX_HEADINGS and all(header[1:])
    if not is_headed_as_index:
        return rows
    if not _counts(labels):
        raise Refusal(
            f'the header marks the first column as labels, but from line {rows[0].line_number} on it does not count '
            'the rows in order; remove that column, or the header if the column belongs to the matrix'
        )
    return _without_first_column(rows)


def _require_equal_lengths(rows: list[Row]) -> None:
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells):
            raise Refusal(
                f'lines {first.line_number} and {row.line_number} differ in length, with {len(first.cells)} and '
                f'{len(row.cells)} cells; write out every entry, without thousands separators, and start any other '
                'line with #'
            )


def _without_numbering(rows: list[Row]) -> list[Row]:
    """Where the matrix must be square, one row or column too many that only counts is no part of it."""
    width = len(rows[0].cells)
    if len(rows) == width + 1 and _counts(rows[0].cells):
        return rows[1:]
    if width == len(rows) + 1 and _counts(_first_column(rows)):
        return _without_first_column(rows)
    return rows


def _doubts_about_numbering(rows: list[Row]) -> list[str]:
    """Where the shape is free, nothing proves that an unmarked row or column only counts."""
    edges = {
        'row': (rows[0].cells, rows[1:]),
        'column': (_first_column(rows), _without_first_column(rows)),
    }
    doubts = []
    for edge, (cells, other_rows) in edges.items():
        others = [cell for row in other_rows for cell in row.cells]
        if len(cells) < 2 or not others:
            continue
        counts_from_zero = len(cells) >= TELLING_COUNT and _counts(cells, starts=(0,))
        stands_out = _counts(cells) and not any(cell.lstrip('-').isdigit() for cell in others)
        if counts_from_zero or stands_out:
            doubts.append(
                f'its first {edge} counts {cells[0]}, {cells[1]}, ... and is read as part of the matrix. If these '
                f'are labels, remove them; if not, write the first as {cells[0]}e0'
            )
    return doubts
