"""Data frames, and the Parquet files that store them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from . import limits
from .cells import pc
from .table import UserTable


def read_frame(frame: pd.DataFrame) -> UserTable:
    """The frame, with a last column for each named level of its index, which it also keeps."""
    own, frame = len(frame.columns), frame.copy(deep=False)
    for level, name in enumerate(frame.index.names):
        if name is not None:
            _append(frame, name, frame.index.get_level_values(level))
    table = UserTable.from_frame(frame)
    return replace(table, _indexes=tuple(table.headers[own:]))


def _append(frame: pd.DataFrame, name: Any, values: pd.Index) -> None:
    """Add an index as a column, unless it is a copy of one. A mere namesake is refused later."""
    namesakes = (frame.iloc[:, j] for j, header in enumerate(frame.columns) if header == name)
    if not any(values.astype(object).equals(pd.Index(column, object)) for column in namesakes):
        frame.insert(len(frame.columns), name, values, allow_duplicates=True)


def read_parquet(data: bytes, source: str) -> UserTable:
    """The table in the bytes of a Parquet file."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        shape = file.metadata.num_rows, file.metadata.num_columns
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise _damaged(source, error) from None
    limits.check_shape(source, *shape)
    try:
        frame, indexes = _to_frame(file.read())
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise _damaged(source, error) from None
    return UserTable(frame, np.arange(1, len(frame) + 1), source, _indexes=indexes)


def _to_frame(table: pa.Table) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The columns, and the headers of those that pandas wrote from an index."""
    table.validate(full=True)
    # Arrow's types keep integers exact when some are missing, and keep NaN apart from missing.
    exact = {c.type for c in table.columns if pa.types.is_integer(c.type) or _has_nan(c)}
    frame = table.replace_schema_metadata().to_pandas(
        types_mapper=lambda kind: pd.ArrowDtype(kind) if kind in exact else None
    )
    # pandas notes an evenly spaced index in the metadata alone. It stores any other as a column,
    # under a made-up name if it has none or if another column has the same.
    notes = table.schema.pandas_metadata or {}
    levels = notes.get("index_columns", ())
    for level in levels:
        if isinstance(level, dict) and level["name"] is not None:
            steps = pd.RangeIndex(level["start"], level["stop"], level["step"])
            if len(steps) != table.num_rows:
                raise ValueError(f"its index {level['name']!r} does not have a value for each row")
            _append(frame, level["name"], steps)
    names = {column.get("field_name"): column["name"] for column in notes.get("columns", ())}
    for made_up in [name for name in table.column_names if name.startswith("__index_level_")]:
        values = pd.Index(frame.pop(made_up))
        if names.get(made_up) not in (None, made_up):
            _append(frame, names[made_up], values)
    is_index = [h not in table.column_names or h in levels for h in frame.columns]
    return frame, tuple(map(str, frame.columns[is_index]))


def _has_nan(column: pa.ChunkedArray) -> bool:
    return pa.types.is_floating(column.type) and bool(pc.any(pc.is_nan(column)).as_py())


def _damaged(source: str, error: Exception) -> ValueError:
    return ValueError(f"{source} is a damaged Parquet file ({error}). Write it again.")
