"""Errors, formulas and stray cells in each kind of workbook."""

import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_allclose

from sddroot import InputError, io

SPACES = " ".join(
    f'xmlns:{part}="urn:oasis:names:tc:opendocument:xmlns:{part}:1.0"' for part in ("office", "table", "text")
)


def write_ods(path, rows):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {SPACES}><office:body><office:spreadsheet><table:table table:name="S">'
            f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def ods_row(*cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'


def ods_cell(value, times=1, attributes=""):
    if isinstance(value, int | float):
        attributes = f'office:value-type="float" office:value="{value}"'
    elif value.startswith("="):
        attributes, value = f'table:formula="of:{value}"', ""
    elif value and not attributes:
        attributes = 'office:value-type="string"' + ' office:string-value=""' * value.startswith("#")
    return f'<table:table-cell table:number-columns-repeated="{times}" {attributes}><text:p>{value}</text:p></table:table-cell>'  # noqa: E501


def write(path, cells):
    """Save cells by their 0-based places. Text such as #REF! becomes an error, and formulas get no results."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for (i, j), value in cells.items():
            book.active.cell(i + 1, j + 1, value)
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("S")
        for (i, j), value in cells.items():
            if str(value).startswith("#"):
                sheet.row(i).set_cell_error(j, value)
            else:
                sheet.write(i, j, xlwt.Formula(value[1:]) if str(value).startswith("=") else value)
    else:
        rows, done = "", 0
        for line in sorted({i for i, _ in cells}):
            width = 1 + max(j for i, j in cells if i == line)
            rows += ods_row(ods_cell(""), times=line - done) * (line > done)
            rows += ods_row(*(ods_cell(cells.get((line, j), "")) for j in range(width)))
            done = line + 1
        return write_ods(path, rows)
    book.save(path)
    return path


def placed(rows):
    return {(i, j): value for i, row in enumerate(rows) for j, value in enumerate(row)}


def counts(cell):
    return placed([["", "A", "B", "C"], ["A", 80, cell, 5], ["B", 3, 40, 7], ["C", 1, 2, 30]])


@pytest.fixture(params=[".xlsx", ".xls", ".ods"])
def path(request, tmp_path):
    return tmp_path / f"book{request.param}"


def test_an_error_is_refused(path):
    with pytest.raises(InputError, match="row 2, column 3: '#DIV/0!'"):
        io.read_transitions(write(path, counts("#DIV/0!")))


def test_arithmetic_without_a_result_is_computed(path):
    formula = "=SUM([.B3:.C3])-[.$D$4]+2" if path.suffix == ".ods" else "=SUM(B3:C3)-$D$4+2"
    assert_allclose(io.read_transitions(write(path, counts(formula))).matrix[0], [0.8, 0.15, 0.05])


def test_another_formula_without_a_result_is_refused(path):
    with pytest.raises(InputError, match="cell C2 holds the formula '=EXP"):
        io.read_transitions(write(path, counts("=EXP(1)")))


def test_a_zero_in_the_place_of_a_result_is_not_believed(tmp_path):
    path = write(tmp_path / "a.xls", counts("=10+5"))
    empty_text = struct.pack("<Q", 0xFFFF000000000003)
    assert empty_text in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(empty_text, struct.pack("<d", 0)))
    assert_allclose(io.read_transitions(path).matrix[0], [0.8, 0.15, 0.05])


@pytest.mark.parametrize(
    "cell, message",
    [
        (ods_cell("#WERT!", attributes='office:value-type="float" office:value="0"'), "#WERT!"),
        (ods_cell("Err:502", attributes='office:value-type="string" office:string-value=""'), "Err:502"),
        (ods_cell("=SUM([.A1:.C1])"), "cell B2 holds the formula"),
    ],
    ids=["zero beneath", "numbered", "sum"],
)
def test_an_error_in_disguise_is_refused(cell, message, tmp_path):
    remark = ods_cell("#REF!") * ("SUM" in cell)
    rows = ods_row(ods_cell(0.5, times=2), remark) + ods_row(ods_cell(1), cell)
    with pytest.raises(InputError, match=message):
        io.read_matrix(write_ods(tmp_path / "a.ods", rows))


@pytest.mark.parametrize(
    "read, text",
    [
        (io.read_transitions, "0.8,0.1,0.1\n0.1,0.8,0.1\n0.1,#REF!,#REF!\n"),
        (io.read_transitions, ",A,B,D\nA,8,1,#REF!\nB,1,8,#REF!\n"),
        (io.read_transitions, "from,to,n\nA,B,#VALUE!\nA,A,8\nA,C,1\nB,A,1\nB,B,8\nC,A,1\nC,C,3\n"),
        (io.read_graph, "source,target,km\na,b,#N/A\nb,c,#N/A\n"),
        (lambda path: io.read_vectors(path, 2), "id,a,b\n0,1.5,#NUM!\n1,2.5,#NUM!\n"),
    ],
)
def test_errors_are_not_passed_over_as_text(read, text, save):
    with pytest.raises(InputError, match="is not a finite number"):
        read(save("a.csv", text))


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_labels_that_look_like_errors_or_formulas_read_back(name, tmp_path):
    labels = ["=1+1", "+A1", "-B2", "@SUM(A1)", "$5_$10", r"$\bad$", "1-2", "a_x0041_b", "#N/A"]
    io.write_matrix(tmp_path / name, np.full((9, 9), 0.5), labels)
    assert io.read_matrix(tmp_path / name).labels == labels


def test_a_binary_workbook_is_told_what_to_save(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", b"\x83\x01\x00")
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        io.read_transitions(tmp_path / "a.xlsb")


def test_a_far_number_is_refused(path):
    cells = placed([[0.9, 0.1], [0.5, 0.5]]) | {(65_535, 255): 1}
    with pytest.raises(InputError, match=r"cell IV65536 .* Delete it"):
        io.read_transitions(write(path, cells))


def test_a_far_remark_and_an_empty_tail_do_no_harm(tmp_path):
    rows = ods_row(ods_cell(0.5, times=2), times=2) + ods_row(ods_cell("", times=16_384), times=1_000_000)
    path = write_ods(tmp_path / "a.ods", rows + ods_row(ods_cell("the end")))
    assert_allclose(io.read_transitions(path).matrix, np.full((2, 2), 0.5))


@pytest.mark.parametrize("rows, columns", [(3000, 3000), (1_048_576, 16_384), (10**15, 1)])
def test_absurd_repeats_are_refused(rows, columns, tmp_path):
    with pytest.raises(InputError, match="the sheet 'S'"):
        io.read_matrix(write_ods(tmp_path / "a.ods", ods_row(ods_cell(1, times=columns), times=rows)))


def test_a_wrong_stated_size_is_ignored(tmp_path):
    path = write(tmp_path / "a.xls", placed([[0.9, 0.1], [0.5, 0.5]]))
    data = path.read_bytes()
    at = data.index(b"\x00\x02\x0e\x00") + 4  # the record of the sheet's dimensions
    path.write_bytes(data[:at] + struct.pack("<IIHH", 0, 2_000_000_000, 0, 256) + data[at + 12 :])
    assert_allclose(io.read_transitions(path).matrix, [[0.9, 0.1], [0.5, 0.5]])


def test_a_hidden_sheet_is_called_so(workbook):
    path = workbook(notes=[["see the notes"]], old=[[0.9, 0.1], [0.5, 0.5]])
    book = openpyxl.load_workbook(path)
    book["old"].sheet_state = "hidden"
    book.save(path)
    assert "hidden sheet 'old'" in io.read_transitions(path).notes[0]
