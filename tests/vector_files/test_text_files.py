"""CSV and TSV as people save them give the vectors of a clean file, or a message."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from faiss_vlq._vector_files import read_neighbours, read_vectors

VECTORS = np.array([[1.5, 2.25, -3], [1234.5, 0.125, 6.75], [7, 8.5, 0.001]], np.float32)
ROWS = ["1.5,2.25,-3.0", "1234.5,0.125,6.75", "7.0,8.5,0.001"]
CLEAN = "\n".join(ROWS) + "\n"


def read(folder, content, name="vectors.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_vectors(path)


def framed(header, pattern, names=(0, 1, 2)):
    lines = [pattern.format(name=name, row=row) for name, row in zip(names, ROWS, strict=True)]
    return "\n".join([header, *lines, ""])


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"1,5","2,25",-3\n"1234,5","0,125","6,75"\n7,"8,5","0,001"\n',
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "Macintosh line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "big-endian UTF-16": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "a legacy code page": ("Größe,Höhe,Tiefe\n" + CLEAN).encode("cp1252"),
    "header": "x,y,z\n" + CLEAN,
    "title": "Embeddings, run 7 of 2024\n\n" + CLEAN,
    "title with empty fields": "Embeddings,,\n" + CLEAN,
    "header with gaps": framed("id,,,z", "{name},{row}"),
    "title and header": "Embeddings,,\nx,y,z\n" + CLEAN,
    "Excel's separator line": "sep=,\n" + CLEAN,
    "comments": "# from savetxt\n" + CLEAN + "# the end\n",
    "Markdown fence": f"```csv\n{CLEAN}```\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "exponents and signs": "+1.5E0,225e-2,\N{MINUS SIGN}3\n1.2345e3,.125,6.75\n7.,8.5,1e-03\n",
    "pandas": framed(",0,1,2", "{name},{row}"),
    "pandas without its index": "0,1,2\n" + CLEAN,
    "pandas saved twice": framed(",Unnamed: 0,x,y,z", "{name},{name},{row}"),
    "R": framed('"V1","V2","V3"', '"{name}",{row}', (1, 2, 3)),
    "ids first": framed("ID,x,y,z", "{name},{row}", (17, 4, 9)),
    "ids last": framed("x,y,z,id", "{row},{name}", (17, 4, 9)),
    "words first": framed("", "{name},{row}", ("cat", "total", "dog")),
    "words last": framed("", "{row},{name}", ("cat", "dog", "hen")),
    "a row of totals": framed("id,x,y,z", "{name},{row}") + "Total,1243,10.875,3.751\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_vectors_of_a_clean_file(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), VECTORS, strict=True)


REFUSED = {
    "short row": ("1,2,3\n4,5\n6,7,8\n", "line 2 .* has 2 values but line 1 has 3"),
    "long row": ("1,2,3\n\n4,5,6,7\n6,7,8\n", "line 3 .* has 4 values but line 1 has 3"),
    "truncated late": (CLEAN * 50 + "1.5,2.", "line 151 .* has 2 values"),
    "empty field": ("1.5,,3\n4,5,6\n", "line 1, column 2 is empty"),
    "bad first row": ("about 1,2,3\n4,5,6\n", "line 1, column 1 holds 'about 1'"),
    "accountant's minus": ("1.5,(2.5)\n3.5,(4.5)\n", r"line 1, column 2 holds '\(2.5\)'"),
    "NaN": ("x,y\n1,2\n3,NaN\n", "line 3, column 2 holds 'NaN'"),
    "beyond float32": ("1,2\n3,1e39\n", "line 2, column 2 holds '1e39'"),
    "spreadsheet error": ("#DIV/0!,2\n3,4\n", "line 1, column 1 holds '#DIV/0!'"),
    "thousands or decimals": ('"1,300",2\n3,4\n', "'1,300' on line 1 is ambiguous"),
    "thousands commas": ('1,2\n"1,234.5",4\n', "line 2, column 1 holds '1,234.5', which groups"),
    "thousands spaces": ("1;2\n3;1\xa0234,5\n", "line 2, column 2 .* groups thousands"),
    "points beside semicolons": ("1.300;2\n3;4\n", "'1.300' on line 1 is ambiguous"),
    "two decimal marks": ("1.5;2\n3,5;4\n", "'1.5' on line 1 and '3,5' on line 2 are ambiguous"),
    "header or vector": ("0,1,2\n7,3,9\n", r"line 1 \(0, 1, 2\) is ambiguous"),
    "row numbers or values": ("".join(f"{i},.5,.7\n" for i in range(9)), "column 1 is ambiguous"),
    "ids among the values": ("x,id,y\n1,5,2\n3,6,4\n", r"column 2 \('id'\) is ambiguous"),
    "header alone": ("x,y,z\n", "no rows of numbers; line 1 starts 'x,y,z'"),
    "nothing": ("", "the file is empty"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_names_the_file_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"vectors.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("name", ["V.CSV", "v.Tsv", "v.txt"])
def test_the_extension_does_not_fix_case_or_delimiter(tmp_path, name):
    np.testing.assert_array_equal(read(tmp_path, CLEAN, name), VECTORS)


def test_one_row_or_one_column(tmp_path):
    assert read(tmp_path, "1.5,7,3").tolist() == [[1.5, 7, 3]]
    assert read(tmp_path, "id\n1.5\n7\n").tolist() == [[1.5], [7]]


def test_ids_keep_every_digit(tmp_path):
    (tmp_path / "truth.csv").write_text("16777217,5\n9000000001,7\n")
    assert read_neighbours(tmp_path / "truth.csv").tolist() == [[16777217, 5], [9000000001, 7]]
    (tmp_path / "truth.csv").write_text("4,5\n6,0.25\n")
    with pytest.raises(ValueError, match=r"row 1 holds 0\.25, which is not an id"):
        read_neighbours(tmp_path / "truth.csv")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    x=arrays(
        np.float32,
        st.tuples(st.integers(1, 12), st.integers(2, 12)),
        elements=st.floats(allow_nan=False, allow_infinity=False, width=32),
    ),
    marks=st.sampled_from([",.", "\t.", " .", ";,", "\t,"]),
)
def test_reads_back_what_numpy_saved(tmp_path_factory, x, marks):
    delimiter, point = marks
    text = "\n".join(delimiter.join(f"{value:.8e}" for value in row) for row in x)
    folder = tmp_path_factory.getbasetemp()
    np.testing.assert_array_equal(read(folder, text.replace(".", point)), x)
