import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from lesionbench.errors import InputError
from lesionbench.storage.tables import read_table, write_table

CLEAN = "case,mask\n007,é.nii\nNA,b.nii\n1e3,c.nii\n"
ROWS = tuple(
    {"case": case, "mask": f"{name}.nii"}
    for case, name in (("007", "é"), ("NA", "b"), ("1e3", "c"))
)


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, required=("case", "mask"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_encodings_and_delimiters(tmp_path, encoding, delimiter):
    assert read(tmp_path, CLEAN.replace(",", delimiter).encode(encoding)).rows == ROWS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("case,mask", " Case ,\u00a0MASK"),
        CLEAN.replace("\n", "\r\n\r\n,\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("007", '="007"'),
        CLEAN.replace("NA,", "# a remark\ncase,mask\nNA,"),
        "Stroke data set, 2024, by case, final\n\n" + CLEAN.replace(",", ";"),
        f"```csv\n{CLEAN}```\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
    ],
)
def test_untidy_tables(tmp_path, text):
    assert read(tmp_path, text).rows == ROWS


def test_workbook_with_a_cover_sheet_a_title_and_padded_numbers(tmp_path):
    book = Workbook()
    book.active.append(["Read me", "first", "please"])
    sheet = book.create_sheet()
    for row in ["Cohort"], [], ["Case", "Mask"], [7, "é.nii"], ["NA", "b.nii"], ["1e3", "c.nii"]:
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "table.xlsx")
    table = read_table(tmp_path / "table.xlsx", ("case", "mask"))
    assert (table.rows, table.lines) == (ROWS, (4, 5, 6))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("case,maks\n1,a\n", "no column 'mask'.*Did you mean 'maks'"),
        ("case,mask,Mask\n1,a,b\n", "two columns named 'mask'"),
        ("case,mask\n1,a\n2,b,c\n", "line 3: 3 cells"),
        ('case,mask\n1,"a\n2,b\n', "line 2: a quoted cell never ends"),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
        (b"case,mask\n1,a\n" + "Жизнь".encode("cp1251"), "line 3: this is not UTF-8"),
        ("case,mask\né,a\n".encode() + b"\xe9,b\n", "line 3: this is not UTF-8"),
        (bytes(range(256)), "is not text"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_formulas_are_written_as_text_and_numbers_as_numbers(tmp_path):
    write_table(tmp_path / "t.csv", ["a", "b", "c", "d"], [["=1+1", "-x", -1.5e-7, None]])
    assert (tmp_path / "t.csv").read_text() == "a,b,c,d\n'=1+1,'-x,-1.5e-07,\n"


@given(st.lists(st.text("'\"=+-@,;\n #a1é", min_size=1).filter(lambda s: s == s.strip())))
def test_text_reads_back_unchanged(tmp_path_factory, ids):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_table(path, ["case", "dice"], [[case, 0.5] for case in ids])
    assert [row["case"] for row in read_table(path, ["case"]).rows] == ids
