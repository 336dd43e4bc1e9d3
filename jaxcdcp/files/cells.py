"""A pandas column of any type as Arrow text, which the parsers and writers work on."""

import datetime
import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
from jaxtyping import Bool, Float

pc: Any = pyarrow.compute  # it makes its functions at import, where no type checker sees them

# Enough to tell what a column holds, and few enough to look at one by one.
_SAMPLE_ROWS = 200
_PADDING = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"


def is_number(cell: object) -> bool:
    """Whether the cell is stored as a number. TRUE is not, nor is a duration."""
    is_real = isinstance(cell, (float, int, Decimal, Real))
    return is_real and not isinstance(cell, (bool, np.timedelta64))


def is_missing(cell: object) -> bool:
    """Whether the cell is one of pandas' spellings of nothing."""
    return cell is None or cell is pd.NA or cell is pd.NaT or (is_number(cell) and cell != cell)


def cell_text(cell: object) -> str:
    """One cell as text: numbers in full, dates in ISO form, a missing value as nothing."""
    if isinstance(cell, str):
        return cell
    if is_missing(cell):
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    return str(cell) or repr(cell)  # an object that prints as nothing is still no blank


def to_text(column: pd.Series) -> pa.Array:
    """`cell_text` of every cell."""
    if not _is_numeric(column) and not _is_text(column):
        return pa.array([cell_text(cell) for cell in column.tolist()], pa.string())
    array = pa.array(column, from_pandas=True)
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    text = array.cast(pa.string()).fill_null("")
    return pc.if_else(pc.equal(text, "nan"), "", text) if _is_numeric(column) else text


def stored_numbers(column: pd.Series) -> Float[np.ndarray, " rows"]:
    """The cells that are stored as numbers, with NaN for all others."""
    if _is_numeric(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if _is_text(column):
        return np.full(len(column), np.nan)
    return np.array([_to_float(x) if is_number(x) else np.nan for x in column.tolist()], float)


def split(column: pd.Series) -> tuple[Float[np.ndarray, " rows"], pa.Array]:
    """The stored numbers (NaN elsewhere), and the trimmed text of the other cells."""
    numbers = stored_numbers(column)
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "f":
        # Arrow has null for a blank, so there NaN is the result of a calculation that failed.
        return numbers, pc.if_else(np.isnan(numbers) & column.notna().to_numpy(), "NaN", "")
    if _is_numeric(column):
        return numbers, pa.repeat("", len(column))
    return numbers, pc.if_else(np.isnan(numbers), trimmed(column), "")


def trimmed(column: pd.Series) -> pa.Array:
    """The text without visible or invisible padding."""
    return pc.utf8_trim(to_text(column), _PADDING)


def is_blank(text: pa.Array) -> Bool[np.ndarray, " rows"]:
    """Where there is nothing but padding."""
    return pc.binary_length(pc.utf8_trim(text, _PADDING)).to_numpy() == 0


def matches(text: pa.Array, pattern: str) -> Bool[np.ndarray, " rows"]:
    """Where the whole cell matches a regular expression, in RE2's syntax."""
    return pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def is_among(text: pa.Array, options: Iterable[str]) -> Bool[np.ndarray, " rows"]:
    """Where the cell is one of the options."""
    return pc.is_in(text, pa.array(list(options), text.type)).to_numpy(zero_copy_only=False)


def sample(rows: int) -> slice:
    """Rows from all through a column of this length."""
    return slice(None, None, rows // _SAMPLE_ROWS + 1)


def mostly(tests: Iterable[object], share: float = 0.5) -> bool:
    """Whether more than this share of the tests pass."""
    passed = list(map(bool, tests))
    return sum(passed) > share * len(passed)


def _to_float(number: Any) -> float:
    """NaN for a number such as 10**400, which would overflow or pass for unlimited."""
    try:
        value = float(number)
    except OverflowError:
        return math.nan
    return math.nan if math.isinf(value) and value != number else value


def _is_numeric(column: pd.Series) -> bool:
    dtype: Any = column.dtype
    return dtype.kind in "iuf" and not isinstance(dtype, pd.SparseDtype)


def _is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column, skipna=True) == "string"
