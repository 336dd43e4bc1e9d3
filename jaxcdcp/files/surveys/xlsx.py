"""XLSX: a zip archive of XML, as in ECMA-376, part 1, section 18.3."""

import io
import re
import zipfile
from functools import partial
from xml.etree import ElementTree

from .base import ERROR, UNCALCULATED, UNREADABLE, Area, Survey, Surveys, linked_parts

# A program that cannot calculate asks Excel to do it on opening. Its results are then stale.
_STALE = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")
# A number or a text with its address, spelt as most programs do. Calamine always reads these, so
# only the last of a run is parsed, for its position. That makes a survey several times faster.
_PLAIN_CELL = (
    rb'<c r="[A-Z]{1,2}\d+"(?: s="\d+")?(?:(?: t="[ns]")?><v>[-+.\dEe]+</v>'
    rb'| t="inlineStr"><is><t>[^<]+</t></is>)</c>'
)
_PLAIN_RUN = re.compile(rb"(?:%b)+(?=%b)" % (_PLAIN_CELL, _PLAIN_CELL))
# Likewise, a row left with one such cell is dropped if the next row begins with one below it.
_ROW = rb'<row r="\d+"[^>/]*>'
_PLAIN_ROW = re.compile(
    rb'%b(?=<c r="([A-Z]+)\d)%b</row>(?=%b(?=<c r="\1\d)%b)' % (2 * (_ROW, _PLAIN_CELL))
)
_ADDRESS = re.compile(r"\$?([A-Z]+)\$?([1-9]\d*)")


def surveys(archive: zipfile.ZipFile) -> Surveys:
    workbook, parts = archive.read("xl/workbook.xml"), linked_parts(archive, "workbook.xml")

    def survey(sheet: ElementTree.Element) -> Survey:
        (link,) = (value for name, value in sheet.items() if name.endswith("}id"))
        xml = _PLAIN_ROW.sub(b"", _PLAIN_RUN.sub(b"", archive.read(parts[link])))
        return _survey(xml, is_stale=bool(_STALE.search(workbook) or _STALE.search(xml)))

    sheets = ElementTree.fromstring(workbook).iterfind("{*}sheets/{*}sheet")
    return [partial(survey, sheet) for sheet in sheets]


def _survey(xml: bytes, is_stale: bool) -> Survey:
    survey, row = Survey(), -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _name(element) == "mergeCell":
            survey.merges.append(_area(element.attrib["ref"]))
        elif _name(element) == "row":
            # A row or a cell without an address follows the one before it.
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in (child for child in element if _name(child) == "c"):
                area = _area(cell.attrib["r"]) if "r" in cell.attrib else Area(row, column + 1)
                column = area.column
                _survey_cell(survey, cell, area, is_stale)
            element.clear()
    return survey


def _survey_cell(survey: Survey, cell: ElementTree.Element, area: Area, is_stale: bool) -> None:
    parts = {_name(part): part for part in cell}
    formula, kind = parts.pop("f", None), cell.get("t")
    stored = "".join(text for part in parts.values() for text in part.itertext()).strip()
    if kind == "e":
        survey.doubt(area, stored if stored.startswith("#") else ERROR)
    elif formula is not None:
        # An array formula is written in its first cell, and fills them all.
        fills = formula.get("ref") if formula.get("t") in ("array", "dataTable") else None
        survey.doubt(_area(fills) if fills else area, UNCALCULATED, zero_too=is_stale)
    elif stored and kind != "s":
        survey.doubt(area, UNREADABLE)

    # A shared string is stored as its number, so if it is read as blank, it is empty.
    may_be_empty_text = stored if kind == "s" else kind in ("str", "inlineStr") and not stored
    if parts and may_be_empty_text and not is_stale:
        survey.empty_results.append(area)
    if stored:
        survey.reach(area)


def _name(element: ElementTree.Element) -> str:
    """The tag, less its namespace."""
    return element.tag.rpartition("}")[2]


def _area(reference: str) -> Area:
    """The cells that B2 or B2:C5 names."""
    corners = _ADDRESS.findall(reference.upper())
    rows = [int(digits) - 1 for _, digits in corners]
    columns = [_column_number(letters) - 1 for letters, _ in corners]
    return Area.between(min(rows), max(rows), min(columns), max(columns))


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))
