"""XLS: binary records in an OLE file, as in Microsoft's [MS-XLS], whose names are used here."""

import io
from collections.abc import Iterator
from functools import cache, partial
from struct import iter_unpack, unpack_from

from .base import ERROR, ERROR_CODES, UNCALCULATED, UNREADABLE, Area, Survey, Surveys

_BOF, _EOF, _FILE_PASS, _BOUND_SHEET, _SST, _RECALC_ID = 0x809, 0x0A, 0x2F, 0x85, 0xFC, 0x1C1
_UNCALCED, _MERGE_CELLS, _STRING = 0x5E, 0xE5, 0x207
# A cell's record has two bytes each for its row, column and style. Its value follows.
_FORMULA, _BOOL_ERR, _LABEL_SST = 0x06, 0x205, 0xFD
_CELLS = {_FORMULA, _BOOL_ERR, _LABEL_SST, 0x203, 0x204, 0x27E, 0xBD, 0xD6}
# A formula's result is a float, unless it ends in this mark. Its first byte then gives its type.
_NO_FLOAT, _ERROR_RESULT, _EMPTY_RESULT = b"\xff\xff", 2, 3


def surveys(data: bytes) -> Surveys:
    import olefile  # only this format needs it

    with olefile.OleFileIO(io.BytesIO(data)) as file:
        if file.exists("EncryptedPackage"):
            raise PermissionError("it has a password")
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    workbook = list(_records(stream, 0))
    # Only a program that calculates records which engine it used.
    is_stale = all(kind != _RECALC_ID for kind, _ in workbook)
    strings = sum(unpack_from("<I", body, 4)[0] for kind, body in workbook if kind == _SST)
    starts = [unpack_from("<I", body)[0] for kind, body in workbook if kind == _BOUND_SHEET]
    return [cache(partial(_survey, stream, start, strings, is_stale)) for start in starts]


def _survey(stream: bytes, start: int, strings: int, is_stale: bool) -> Survey:
    """The sheet at byte `start` of a workbook that has so many shared `strings`."""
    survey, area = Survey(), Area(0, 0)
    for kind, body in _records(stream, start):
        if kind == _UNCALCED:
            is_stale = True
        elif kind == _MERGE_CELLS:
            survey.merges += (Area.between(*edges) for edges in iter_unpack("<4H", body[2:]))
        elif kind == _STRING and body.startswith(b"\0\0") and not is_stale:
            survey.empty_results.append(area)  # the last formula's text has no characters
        elif kind in _CELLS:
            area, value = Area(*unpack_from("<2H", body)), body[6:]
            survey.reach(area)
            if kind == _FORMULA:
                _survey_formula(survey, value, area, is_stale)
            elif kind == _BOOL_ERR and value[1]:
                survey.doubt(area, ERROR_CODES.get(value[0], ERROR))
            elif kind == _LABEL_SST and unpack_from("<I", value)[0] >= strings:
                survey.doubt(area, UNREADABLE)
    return survey


def _survey_formula(survey: Survey, result: bytes, area: Area, is_stale: bool) -> None:
    kind = result[0] if result[6:8] == _NO_FLOAT else None
    if kind == _ERROR_RESULT:
        survey.doubt(area, ERROR_CODES.get(result[2], ERROR))
    elif kind != _EMPTY_RESULT or is_stale:
        survey.doubt(area, UNCALCULATED, zero_too=is_stale)


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and body, from one BOF to its EOF, less any charts nested within."""
    depth = 0
    while True:
        kind, size = unpack_from("<2H", stream, position)
        if kind == _FILE_PASS:
            raise PermissionError("it has a password")
        depth += (kind == _BOF) - (kind == _EOF)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[position + 4 : position + 4 + size]
        position += 4 + size
