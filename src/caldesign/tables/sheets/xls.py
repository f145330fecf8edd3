"""Excel 97-2003 workbooks, whose formats, errors and hidden rows xlrd reads."""

import io

from caldesign.errors import warn
from caldesign.tables.sheets.marks import BUILT_IN_SIGNS, Marks, error_text, sign_of_format


def marks(label: str, content: bytes, name: str) -> Marks:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content,
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
            logfile=io.StringIO(),
            ignore_workbook_corruption=True,
        )
        sheet = book.sheet_by_name(name)
    except Exception:  # it refuses, in many ways, some irregular files that calamine reads
        warn(
            f"{label}: the cells' formats cannot be read, so 45% would pass for 0.45, and an error such as #DIV/0! "
            "for a blank. Save it as xlsx to have them checked."
        )
        return Marks()
    formats = BUILT_IN_SIGNS | {
        number: sign_of_format(each.format_str) for number, each in book.format_map.items() if each.format_str
    }
    signs = {at: formats.get(style.format_key) for at, style in enumerate(book.xf_list)}
    found = Marks(hidden={row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden})
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                found.cells[row, column] = error_text(cell.value)
            elif cell.ctype == xlrd.XL_CELL_NUMBER and (sign := signs.get(cell.xf_index)):
                found.cells[row, column] = sign
    return found
