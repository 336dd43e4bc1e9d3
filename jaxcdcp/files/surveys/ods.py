"""ODS: a zip archive of XML, as in OpenDocument 1.2, part 1, section 9."""

import re
import zipfile
from xml.etree import ElementTree

from .base import ERROR, UNCALCULATED, UNREADABLE, Area, Survey, Surveys

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
_LIBRE_OFFICE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
# The standard has no type for errors. OpenOffice stores 0, and shows #REF! or Err:502, translated.
_SHOWN_ERROR = re.compile(r"#[^#]+|[^\W\d]+ ?: ?\d{3}")


def surveys(archive: zipfile.ZipFile) -> Surveys:
    if b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise PermissionError("it has a password")
    found, survey, row = [], Survey(), 0
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == f"{_TABLE}table-row":
                height, column = _count(element, "rows-repeated"), 0
                for cell in element:
                    width = _count(cell, "columns-repeated")
                    _survey_cell(survey, cell, Area(row, column, height, width))
                    column += width
                row += height
                element.clear()
            elif element.tag == f"{_TABLE}table":
                if f"{_TABLE}name" in element.attrib:  # one without is the copy of a linked file
                    found.append(lambda survey=survey: survey)
                survey, row = Survey(), 0
    return found


def _survey_cell(survey: Survey, cell: ElementTree.Element, area: Area) -> None:
    height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
    if (height, width) != (1, 1):
        # Repeated rows are alike, so they can share one merge. Repeated columns cannot.
        columns = range(area.column, area.column + area.width)
        survey.merges += (Area(area.row, j, max(height, area.height), width) for j in columns)

    paragraphs = cell.findall(f"{_TEXT}p")
    shown = "".join(text for paragraph in paragraphs for text in paragraph.itertext()).strip()
    kind, has_formula = cell.get(f"{_OFFICE}value-type"), f"{_TABLE}formula" in cell.attrib
    is_text = kind in (None, "string", "void")
    has_text = bool(paragraphs) or f"{_OFFICE}string-value" in cell.attrib
    is_error = cell.get(f"{_LIBRE_OFFICE}value-type") == "error"
    if is_error or (has_formula and _SHOWN_ERROR.fullmatch(shown)):
        survey.doubt(area, shown if shown.startswith("#") else ERROR, zero_too=True)
    elif has_formula:
        # An array formula is written in its first cell, and fills them all.
        height = max(area.height, _count(cell, "matrix-rows-spanned"))
        width = max(area.width, _count(cell, "matrix-columns-spanned"))
        survey.doubt(Area(area.row, area.column, height, width), UNCALCULATED, not paragraphs)
    elif shown or not is_text or cell.get(f"{_OFFICE}string-value"):
        survey.doubt(area, UNREADABLE)
    if is_text and has_text and not shown and not is_error:
        survey.empty_results.append(area)


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
