import os
import threading
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from netrel import LimitError, NetrelError, NetrelWarning
from netrel.tables import open_table, write_csv

CLEAN = "a,b,name\n0.9,0.125,NA\n1,0.07,007\n"
VALUES = [[0.9, 0.125], [1.0, 0.07]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "rows.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def numbers(path, columns=(0, 1), probabilities=(), **options):
    chunks = open_table(path, **options).chunks(columns, probabilities=probabilities)
    return np.vstack([chunk.values for chunk in chunks]).tolist()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n", "\n,,\n\n")},
    **{repr(delimiter): CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", "|", " , ", "   ")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'a,b,name\n"0,9","0,125",NA\n"1,000","0,07",007\n',
    "announced delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "percentages": "a,b,name\n90%,12.5 %,NA\n100%,7%,007\n",
    "percent in the header": "a (%),b [%],name\n90,12.5,NA\n100,7,007\n",
    "letter case": CLEAN.replace("a,b,name", " A , B\xa0,Name"),
    "title": "Results, first run\nExported:,2024\n\n" + CLEAN,
    "comments": '# a 6" pipe, and more\n' + CLEAN + "# end\n",
    "index": ",a,b,name\n0,0.9,0.125,NA\n1,1,0.07,007\n",
    "margin": ",,a,b,name\n,,0.9,0.125,NA\n,,1,0.07,007\n",
    "joined files": "a,b,name\n0.9,0.125,NA\n\ufeffa,b,name\n1,0.07,007",
    "zeros kept by a formula": CLEAN.replace("007", '="007"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(saved, form):
    table = open_table(saved(FORMS[form]))
    columns = [table.find("a"), table.find("b")]
    (chunk,) = table.chunks(columns, [table.find("name")], probabilities=columns)
    assert chunk.values.tolist() == VALUES
    assert chunk.text == [["NA", "007"]]


@pytest.mark.parametrize(
    "text", ["0.9,0.125\n1,0.07\n", "0,9;0,125\n1;0,07\n", "Rows to try\n0.9 0.125\n1 7e-2\n"]
)
def test_a_file_of_numbers_has_no_header(saved, text):
    table = open_table(saved(text))
    assert (table.header, table.width, table.find("a")) == (None, 2, None)
    assert numbers(table.path) == VALUES


def test_other_places_for_the_percent_sign(saved):
    table = open_table(saved("% unreliability,R%\n0.5,99.5\n"))
    assert [table.find("unreliability"), table.find("R")] == [0, 1]
    assert numbers(table.path) == [[0.005, 0.995]]


def test_headers_that_numpy_and_pandas_write(tmp_path):
    path = tmp_path / "rows.csv"
    np.savetxt(path, VALUES, delimiter=",", header="a,b")
    assert open_table(path).header == ("a", "b")
    assert numbers(path) == VALUES
    pd.DataFrame([[0.1, 0.2, 0.3]]).to_csv(path, index=False)
    assert numbers(path, [0, 1, 2], [0, 1, 2]) == [[0.1, 0.2, 0.3]]


def test_find_prefers_an_exact_name_and_refuses_an_ambiguous_one(saved):
    table = open_table(saved("p_a,p_A,p_B.C,text\n1,2,3,x\n"))
    assert [table.find("p_A"), table.find("none", "TEXT"), table.find("p_B-C")] == [1, 3, 2]
    assert [table.is_numeric(0), table.is_numeric(3)] == [True, False]
    with pytest.raises(NetrelError, match="columns 1 and 2"):
        table.find("P_A")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n0.5,0.5\n\n0.5,high\n", r"rows.csv, line 4, column 2 \('b'\): 'high' is not a number"),
        ("a,b\n0.5,95\n", "line 2, column 2 .* add %"),
        ("a,b\n0.5,\n", "line 2, column 2 .* blank"),
        ("a,b\n0.5,nan\n", "line 2, column 2 .* missing"),
        ("a,b\n0.5,1_0\n", "not a number"),
        ("#DIV/0!,0.5,0.5\n0.5,0.5,0.5\n", "line 1, column 1: '#DIV/0!'"),
        ("a,b\n#REF!,\n0.5,0.5\n", "line 2, column 1 .*'#REF!'"),
        ("a,b\n####,0.5\n0.5,0.5\n", "line 2, column 1 .*'####'"),
        ("a,b\n0,5,0,5\n", "line 2: the row has 4 columns.* decimal comma"),
        ('a,b,c\n0.5,0.5,"open\n0.5,0.5,x\n', "line 2: a quotation mark is never closed"),
        (b"a,b\n0.5,0.5\n\x81\n", "line 3: .*--encoding"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx"),
        (b"PK\x03\x04broken", "damaged"),
        ("\n\n", "is empty"),
    ],
)
def test_errors_name_the_place_and_the_cause(saved, content, message):
    with pytest.raises(NetrelError, match=message):
        numbers(saved(content), probabilities=(0, 1))


def test_a_thousands_mark_is_read_only_where_the_file_or_the_option_settles_it(saved):
    assert numbers(saved("a;b\n1.234;0,5\n")) == [[1234, 0.5]]
    assert numbers(saved('a,b\n"$1,234",0.5\n')) == [[1234, 0.5]]
    for text in ("a;b\n1.234;5\n", "a\tb\n1,234\t5\n"):
        with pytest.raises(NetrelError, match=r"line 2, column 1.*--decimal"):
            numbers(saved(text))
    assert numbers(saved("a;b\n1.234;5\n"), decimal=".") == [[1.234, 5]]
    assert numbers(saved("a;b\n1.234;5\n"), decimal=",") == [[1234, 5]]


def test_a_code_page_is_not_guessed_silently(saved):
    with pytest.warns(NetrelWarning, match="line 1.*Windows-1252.*--encoding"):
        assert open_table(saved("Köln,b\n1,2\n".encode("cp1252"))).header == ("Köln", "b")
    path = saved("Омск,b\n1,2\n".encode("cp1251"))
    assert open_table(path, encoding="cp1251").header == ("Омск", "b")
    with pytest.raises(NetrelError, match="Unknown --encoding"):
        open_table(path, encoding="hex")


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ",")])
def test_long_files_keep_values_and_lines_through_clean_and_untidy_chunks(saved, delimiter, mark):
    values = np.random.default_rng(0).random((5000, 2))
    lines = [f"{a!r}{delimiter}{b!r}{delimiter} x ".replace(".", mark) for a, b in values.tolist()]
    lines[1999] = lines[1999].replace(" x ", '"two\nlines"')
    lines[3500] += "\n"
    text = "\n".join([delimiter.join("abc"), *lines])
    chunks = list(open_table(saved(text)).chunks([1, 0], [2], rows=1000, probabilities=[0]))
    assert max(len(chunk.lines) for chunk in chunks) == 1000
    assert np.array_equal(np.vstack([chunk.values for chunk in chunks]), values[:, ::-1])
    assert {cell for chunk in chunks for cell in chunk.text[0]} == {"x", "two\nlines"}
    assert chunks[-1].lines[-1] == 5003
    with pytest.raises(NetrelError, match="line 5004, column 2"):
        numbers(saved(text + "\n" + delimiter.join("12x")), probabilities=(0, 1))


def test_a_streamed_table_is_not_held_in_memory_or_to_the_file_limit(tmp_path, monkeypatch):
    path = tmp_path / "long.csv"
    write_csv(path, list("abcdefgh"), [np.random.default_rng(0).random((8, 10_000))] * 8)
    monkeypatch.setenv("NETREL_MAX_FILE_BYTES", "100000")
    table = open_table(path)
    next(table.chunks([0]))
    tracemalloc.start()
    rows = sum(len(chunk.values) for chunk in table.chunks(range(8), rows=1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 80_000
    assert peak < path.stat().st_size / 5


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    threading.Thread(target=path.write_text, args=(CLEAN,), daemon=True).start()
    assert numbers(path) == VALUES


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Notes"
    sheet = book.create_sheet("Data")
    for row in (
        ["A title"],
        [],
        [None, "a (%)", "b", "name"],
        [None, 0.9, "0,125", "NA"],
        [None, 1, 0.07, 7],
    ):
        sheet.append(row)
    sheet["B4"].number_format = sheet["B5"].number_format = "0%"
    sheet["D5"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("sheet", [None, "data", 2])
def test_a_workbook_is_read_as_it_is_shown(workbook, sheet):
    (chunk,) = open_table(workbook, sheet=sheet).chunks([0, 1], [2], probabilities=[0, 1])
    assert (chunk.values.tolist(), chunk.text, chunk.lines.tolist()) == (VALUES, [["NA", "007"]], [4, 5])


def test_workbook_errors(workbook, monkeypatch):
    with pytest.raises(NetrelError, match="Did you mean 'Data'"):
        open_table(workbook, sheet="Dat")
    with pytest.raises(NetrelError, match=r"sheet 'Data', row 4, column 4 \('name'\)"):
        numbers(workbook, [2], [2])
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2_000_000))
    monkeypatch.setenv("NETREL_MAX_FILE_BYTES", "1e6")
    with pytest.raises(LimitError, match="once unpacked"):
        open_table(workbook)


def test_entities_in_a_workbook_are_not_expanded(workbook, tmp_path):
    altered = tmp_path / "altered.xlsx"
    with zipfile.ZipFile(workbook) as old, zipfile.ZipFile(altered, "w") as new:
        for name in old.namelist():
            prefix = b'<!DOCTYPE worksheet [<!ENTITY a "b">]>' * name.endswith("sheet2.xml")
            new.writestr(name, prefix + old.read(name))
    with pytest.raises(NetrelError, match="damaged"):
        open_table(altered)


def test_parquet(tmp_path):
    path = tmp_path / "rows.parquet"
    pd.DataFrame({"a": [0.9, 1], "b": ["12.5%", "0.07"], "name": ["NA", "007"], "n": [1, 2]}).to_parquet(path)
    table = open_table(path)
    assert (table.header, table.is_numeric(0)) == (("a", "b", "name", "n"), True)
    assert numbers(path) == VALUES
    assert [chunk.text for chunk in table.chunks([0], [2], rows=1)] == [[["NA"]], [["007"]]]
    with pytest.raises(NetrelError, match=r"row 2, column 4 \('n'\)"):
        numbers(path, [3], [3])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(NetrelError, match="damaged or incomplete"):
        open_table(path)
