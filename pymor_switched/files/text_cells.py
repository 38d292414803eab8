"""Split the lines of a CSV or text file into cells, and part the rows of the matrix from the titles above them."""

import csv
import re
from dataclasses import dataclass

from pymor_switched.files.errors import Refusal
from pymor_switched.files.text_lines import Line, quote
from pymor_switched.files.text_numbers import Row, is_number

BLANKS = ' '
# The separator of a file with one number to a line.
NO_SEPARATOR = '\n'

# Excel's way to declare the separator.
DECLARED_SEPARATOR = re.compile(r'"?sep=([,;\t| ])"?[,;\t]*', re.IGNORECASE)
COMMENT = re.compile(r'\s*"?(#|%|//|!)')
NO_CONTENT = re.compile(r'[\s,;"]*')
# What programs write in place of a number, such as NaN or #DIV/0!. A line with it is a row, not a title or a comment.
FAILED_NUMBER = re.compile(r'[-+]?(?i:nan|inf|infinity|n/?a|null|none)|#N/?[AV]|#[A-Z/0]+[!?]|#{3,}(?=[,;\t]-?\d)')
# A letter that belongs neither to a number nor to a unit that follows one.
WORD = re.compile(r'(?<![\w.])[^\W\d]')
# Symbols in a matrix are short, as in k1, whereas a title has longer words.
LONG_WORD = re.compile(r'[^\W\d]{4}')
QUOTED = re.compile(r'"[^"]*"')
BLANK_BETWEEN_NUMBERS = re.compile(r'[\d"]\.? +[-+]?[\d."]')


@dataclass(frozen=True)
class Table:
    separator: str
    # The last title, which may name the columns.
    header: list[str]
    rows: list[Row]


def split_table(texts: list[str], is_square: bool, is_row: bool) -> Table:
    """`is_square` and `is_row` tell what is expected of the matrix, which can decide what a comma means."""
    lines = [Line(number, text) for number, text in enumerate(texts, 1) if _has_content(text)]
    if lines and (declared := DECLARED_SEPARATOR.fullmatch(lines[0].text)):
        return _split(lines[1:], _sample(lines[1:]), declared[1])
    sample = _sample(lines)
    separator = _separator(sample)
    table = _split(lines, sample, separator)
    if separator == ',' and _has_decimal_commas(lines, table, is_square, is_row):
        return _split(lines, sample, NO_SEPARATOR)
    return table


def is_word(cell: str) -> bool:
    return bool(WORD.search(cell)) and not FAILED_NUMBER.fullmatch(cell)


def _has_content(text: str) -> bool:
    is_comment = COMMENT.match(text) and not FAILED_NUMBER.match(text.lstrip(' "'))
    return not is_comment and not NO_CONTENT.fullmatch(text)


def _sample(lines: list[Line]) -> list[str]:
    """Lines that are surely rows: those without words or, if all rows have labels, the last."""
    if not lines:
        raise Refusal('it holds no numbers; save the matrix again')
    return [line.text for line in lines if not WORD.search(line.text)] or [lines[-1].text]


def _separator(sample: list[str]) -> str:
    # A semicolon at the end of a line may close a row in MATLAB's way, so it tells nothing.
    texts = [QUOTED.sub('""', text).strip().rstrip(';') for text in sample]
    joined = '\n'.join(texts)
    for separator in ';|':
        if separator in joined:
            return separator
    if BLANK_BETWEEN_NUMBERS.search(joined):
        return BLANKS
    if '\t' in joined and ',\t' not in joined:
        return '\t'
    if ',' in joined:
        return ','
    # At most one number to a line; a separator beside it may still mark an empty cell.
    if any('\t' in text for text in sample):
        return '\t'
    return BLANKS


def _cells(text: str, separator: str) -> list[str]:
    """The cells without quotes, and without the empty ones that trailing separators leave."""
    text = text.rstrip().rstrip(';')
    if separator == BLANKS:
        text = text.replace('\t', ' ').strip()
    if separator == NO_SEPARATOR:
        cells = [text]
    else:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(lines: list[Line], sample: list[str], separator: str) -> Table:
    width = len(_cells(sample[-1], separator))
    rows = [Row(line.number, _cells(line.text, separator)) for line in lines]
    titles = 0
    while titles < len(rows) and _is_title(rows[titles].cells, width, separator):
        titles += 1
    if titles == len(rows):
        raise Refusal(
            f'no line, up to {quote(lines[-1].text)} in line {lines[-1].number}, is a row of numbers; '
            'separate the numbers by commas, semicolons or blanks'
        )
    header = rows[titles - 1].cells if titles else []
    return Table(separator, header, rows[titles:])


def _is_title(cells: list[str], width: int, separator: str) -> bool:
    """A first row with a faulty cell must not pass for a title, or the matrix would lose it."""
    words = sum(is_word(cell) for cell in cells)
    numbers = sum(is_number(cell) or bool(FAILED_NUMBER.fullmatch(cell)) for cell in cells)
    if not words or numbers > words:
        return False
    if not numbers or len(cells) != width:
        return True
    # Split at its blanks, a title such as "Mode 1" has the width of a row by chance.
    return separator == BLANKS and any(LONG_WORD.search(cell) for cell in cells)


def _has_decimal_commas(lines: list[Line], table: Table, is_square: bool, is_row: bool) -> bool:
    """Whether lines such as `1,5` are one number each and not two. If they can be both, the file is refused."""
    rows = [line for line in lines if line.number >= table.rows[0].line_number]
    texts = [line.text.strip().rstrip(';') for line in rows]
    if not all(is_number(text) for text in texts):
        return False
    if not all(is_number(cell) for row in table.rows for cell in row.cells):  # as in 0,05
        return True
    widths = {len(row.cells) for row in table.rows}
    if len(widths) > 1:
        # Whoever writes 2 without a comma does not write 1,0. That is a row of two, beside one that is too short.
        return not any(text.endswith(',0') for text in texts)
    (width,) = widths
    if is_square:
        return len(rows) == 1
    if is_row and len(rows) == 1:
        return False
    if len(table.header) == width and not any(' ' in name for name in table.header):
        return False
    raise Refusal(
        f'{quote(texts[0])} in line {rows[0].number} is ambiguous, since its comma may separate columns or be part of '
        "one number. For columns, add the first line 'sep=,'; for one number, write a decimal point and no commas"
    )
