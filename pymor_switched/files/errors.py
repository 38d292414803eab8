"""One `ValueError` that names the file, for each of the many ways in which reading fails."""

import csv
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from tokenize import TokenError
from zipfile import BadZipFile

from scipy.io.matlab import MatReadError

FilePath = str | PathLike[str]

# What the parsers of Python, NumPy, SciPy and h5py raise on bytes that they do not expect.
PARSER_ERRORS = (
    OSError,
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    BadZipFile,
    MatReadError,
    csv.Error,
    struct.error,
    zlib.error,
)


class Refusal(ValueError):
    """A fault whose cause is known. The message gives the cause and the remedy, and `reading` adds the file."""


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[None]:
    """Name the file in whatever goes wrong while it is read as `kind`."""
    try:
        yield
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except Refusal as refusal:
        raise ValueError(f'{path} cannot be read as {kind}: {refusal}.') from None
    except PARSER_ERRORS as error:
        cause = str(error).rstrip('.')
        raise ValueError(
            f'{path} cannot be read as {kind}: {cause}. It may be truncated, damaged or in another format; '
            'save it again.'
        ) from error
