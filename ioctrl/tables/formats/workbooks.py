"""Workbooks: xlsx, xlsb, xls and ods."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

from python_calamine import CalamineWorkbook, SheetTypeEnum

from ..errors import TooLargeError
from .grid import MAX_LINES, Grid, too_large

_MAX_ODS_BYTES = 2**30  # an ods file is unpacked and parsed whole, and does not state its size
_LAST_ROW = re.compile(rb'dimension ref="(?:\w+:)?[A-Z]+(\d+)"')
_FILLED_CELL = re.compile(rb'c r="[A-Z]+(\d{5,})"[^>/]*><(?!/)')


def is_workbook(path: Path) -> bool:
    """Say whether a file is a workbook, whatever its name ends in."""
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_workbook(path: Path, name: str, decimal: str | None) -> dict[str, Callable[[], Grid]]:
    """Return, for each sheet, a function that reads it."""
    with _reading(f"{name} is not a workbook that can be read"):
        parts = _parts(path, name) if is_zipfile(path) else {}
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)

    def read(sheet: str) -> Grid:
        title = f"{name}, sheet {sheet!r}"
        with _reading(f"{title} cannot be read"):
            if sheet in parts and _is_too_long(path, parts[sheet]):
                raise too_large(title)
            cells = book.get_sheet_by_name(sheet)
            if max(cells.height, cells.width) > MAX_LINES:
                raise too_large(title)
            try:
                rows = cells.to_python(skip_empty_area=False)
            except BaseException as error:  # a number too large for its format as a duration
                if not (parts and (isinstance(error, OverflowError) or _is_panic(error))):
                    raise
                rows = _unformatted(path).get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        return Grid(title, rows, decimal=decimal, tags=[sheet])

    sheets = (s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet)
    return {sheet: partial(read, sheet) for sheet in sheets}


@contextmanager
def _reading(fault: str) -> Iterator[None]:
    """Turn whatever damage raises, in zipfile, zlib, the XML parser or Rust, into a ValueError."""
    try:
        yield
    except BaseException as error:
        is_damage = isinstance(error, Exception) or _is_panic(error)
        if isinstance(error, TooLargeError) or not is_damage:
            raise
        raise ValueError(f"{fault}: {error}.") from None


def _is_panic(error: BaseException) -> bool:
    return type(error).__name__ == "PanicException"  # which cannot be imported


def _unformatted(path: Path) -> CalamineWorkbook:
    """Open an xlsx file without its styles, so that every date and duration is a number."""
    with ZipFile(path) as archive, ZipFile(buffer := BytesIO(), "w") as bare:
        for part in set(archive.namelist()) - {"xl/styles.xml"}:
            bare.writestr(part, archive.read(part))
    buffer.seek(0)
    return CalamineWorkbook.from_filelike(buffer)


def _parts(path: Path, name: str) -> dict[str, str]:
    """Return where an xlsx file keeps each sheet. Refuse an ods file that is too large."""
    with ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
        if sizes.get("content.xml", 0) > _MAX_ODS_BYTES:
            raise TooLargeError(f"{name} is too large: it unpacks to over 1 GiB. Save it as CSV.")
        if "xl/workbook.xml" not in sizes:
            return {}
        book, links = (
            ElementTree.fromstring(archive.read(part))
            for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.attrib["name"]: "xl/" + targets[value].removeprefix("/xl/")
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def _is_too_long(path: Path, part: str) -> bool:
    """Say whether an xlsx sheet has too many rows, before calamine makes room for them all."""
    with ZipFile(path) as archive, archive.open(part) as file:
        text = file.read(2**16)
        if stated := _LAST_ROW.search(text):
            if int(stated[1]) <= MAX_LINES:
                return False
            if archive.getinfo(part).file_size > 2**28:
                return True
        # The stated size counts cells that have only a format, so look for a value.
        while not any(int(row) > MAX_LINES for row in _FILLED_CELL.findall(text)):
            if not (more := file.read(2**20)):
                return False
            text = text[-200:] + more
    return True
