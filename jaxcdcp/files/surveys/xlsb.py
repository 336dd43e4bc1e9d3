"""XLSB: a zip archive of binary records, as in Microsoft's [MS-XLSB], whose names are used here."""

import zipfile
from collections.abc import Iterator
from functools import partial
from struct import unpack_from

from .base import ERROR, ERROR_CODES, UNCALCULATED, UNREADABLE, Area, Survey, Surveys, linked_parts

_ROW_HDR, _BUNDLE_SH, _CALC_PROP, _MERGE_CELL = 0, 156, 157, 176
# A cell's record has four bytes for its column and four for its style. Its value follows.
_CELL_BLANK, _CELL_ERROR, _FMLA_STRING, _FMLA_ERROR, _CELL_R_STRING = 1, 3, 8, 11, 62
_CELLS, _FORMULAS = range(1, 12), range(8, 12)
# The records 1 to 7 have short forms, without a column, for the cell after the previous one.
_SHORT_CELLS = {kind + 11: kind for kind in range(1, 8)}


def surveys(archive: zipfile.ZipFile) -> Surveys:
    parts = linked_parts(archive, "workbook.bin")
    workbook = list(_records(archive.read("xl/workbook.bin")))
    # fFullCalcOnLoad: a program that cannot calculate asks Excel to do it on opening.
    is_stale = any(kind == _CALC_PROP and body[24] & 1 for kind, body in workbook)

    def survey(sheet: bytes) -> Survey:
        return _survey(archive.read(parts[_text(sheet[8:])]), is_stale)

    return [partial(survey, body) for kind, body in workbook if kind == _BUNDLE_SH]


def _survey(data: bytes, is_stale: bool) -> Survey:
    survey, row, column = Survey(), 0, -1
    for kind, body in _records(data):
        if kind == _ROW_HDR:
            row, column = unpack_from("<I", body)[0], -1
        elif kind == _MERGE_CELL:
            survey.merges.append(Area.between(*unpack_from("<4I", body)))
        elif kind in _CELLS or kind == _CELL_R_STRING:
            (column,) = unpack_from("<I", body)
            _survey_cell(survey, kind, body[8:], Area(row, column), is_stale)
        elif kind in _SHORT_CELLS:
            column += 1
            _survey_cell(survey, _SHORT_CELLS[kind], body[4:], Area(row, column), is_stale)
    return survey


def _survey_cell(survey: Survey, kind: int, value: bytes, area: Area, is_stale: bool) -> None:
    if kind in (_CELL_ERROR, _FMLA_ERROR):
        survey.doubt(area, ERROR_CODES.get(value[0], ERROR))
    elif kind == _FMLA_STRING and not is_stale and not _text(value):
        survey.empty_results.append(area)
    elif kind in _FORMULAS:
        survey.doubt(area, UNCALCULATED, zero_too=is_stale)
    elif kind == _CELL_R_STRING:
        survey.doubt(area, UNREADABLE)
    elif kind != _CELL_BLANK:
        survey.reach(area)


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and body."""
    position = 0
    while position < len(data):
        kind, position = _integer(data, position)
        size, position = _integer(data, position)
        yield kind, data[position : position + size]
        position += size


def _integer(data: bytes, position: int) -> tuple[int, int]:
    """An integer, and where it ends. A byte gives seven bits; its eighth says that more follow."""
    if data[position] < 128:
        return data[position], position + 1
    rest, end = _integer(data, position + 1)
    return data[position] - 128 + 128 * rest, end


def _text(data: bytes) -> str:
    (length,) = unpack_from("<I", data)
    return data[4 : 4 + 2 * length].decode("utf-16-le", errors="replace")
