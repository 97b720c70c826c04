"""The sheets of an .xlsx workbook, through openpyxl. Of a formula, only the value that was stored with it is read."""

import io
import warnings
import zipfile
from contextlib import closing
from itertools import islice

from lmikit.errors import FileError, LmikitError, TooLargeError
from lmikit.io.formats.tables import Row, Sheet, trimmed
from lmikit.support.files import PathLike, read_bytes, require_plain_packing

MAX_CELLS = 5 * 10**6  # empty ones included, beyond those that the file's size accounts for
LAST_ROW = 2**20  # of a sheet. openpyxl makes up the empty rows before the last one that has a format


def _text(value: object, written: object) -> str:
    if value is None:
        return "" if written is None else "=(a formula that was never calculated)"
    return str(int(value) if isinstance(value, bool) else value)


def _sheets(content: bytes, path: PathLike) -> dict[str, Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_plain_packing(
            4 * (unpacked := sum(member.file_size for member in archive.infolist())), len(content), path
        )
    sheets, cells = {}, 0
    values, formulas = (openpyxl.load_workbook(io.BytesIO(content), True, data_only=kept) for kept in (True, False))
    with closing(values), closing(formulas):
        for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
            sheet.reset_dimensions()  # some programs state them wrongly
            written.reset_dimensions()
            rows = []
            for number, pair in enumerate(islice(zip(sheet.values, written.values, strict=True), LAST_ROW + 1), 1):
                if (cells := cells + len(pair[0])) > MAX_CELLS + unpacked or number > LAST_ROW:
                    raise TooLargeError(f"{path}: the sheet {sheet.title} is past the limit. Delete its far-off cells.")
                if pair[0]:
                    rows.append(Row(number, list(map(_text, *pair))))
            if rows := trimmed(rows):
                sheets[sheet.title] = Sheet(f"{path}, sheet {sheet.title}", rows)
    return sheets


def read_workbook(path: PathLike) -> dict[str, Sheet]:
    """The sheets that are not empty, by name."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl passes over
            return _sheets(read_bytes(path), path)
    except LmikitError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl raise many kinds of error
        raise FileError(f"{path} is not a readable workbook ({error}). Save it again as .xlsx.") from error
