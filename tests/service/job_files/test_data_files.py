"""Parameters and draws from CSV and NPY files beside the job."""

import json

import numpy as np
import openpyxl
import pytest

import integray

DOSE, RESPONSE = [0.5, 1.25, 2], [1234.5, -3, 0.001]
STAN = """# model = line
lp__,accept_stat__,b.1,b.2,sigma
-99,0.1,50,50,50
# Adaptation terminated
# Step size = 0.4
-1.5,0.9,1,2,0.5
-1.2,0.8,3,4,0.25
#  Elapsed Time: 0.01 seconds
"""


@pytest.fixture
def read(tmp_path):
    def read_beside(content, encoding="utf-8", **job):
        (tmp_path / "data.csv").write_bytes(content.encode(encoding))
        (tmp_path / "job.json").write_text(json.dumps(job))
        return integray.read_job(tmp_path / "job.json")

    return read_beside


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        "dose,response\n0.5,1234.5\n1.25,-3\n2,1e-3\n",
        "dose;response\r\n0,5;1.234,5\r\n1,25;−3\r\n2;1E-03\r\n;\r\n",
        "sep=;\ndose;response\n0.5;1234.5\n1.25;-3\n2;0.001",
        "dose\tresponse\n0,5\t1234,5\n1,25\t-3\n2\t0,001\n",
        'Trial 7,\n,\n dose , response \n0.5,"1,234.5"\n\n1.25, -3\n# checked\n2,.001\n',
        ",dose,response\n0,0.5,1234.5\n1,1.25,-3\n2,2,0.001\n",
        '"dose" "response"\n"1" 0.5 1234.5\n"2" 1.25 -3\n"3" 2 0.001\n',
        "# dose response\n5.0e-01 1.2345e+03\n1.25e+00 -3.0e+00\n2.0e+00 1.0e-03\n",
        "dose,response,\n0.5,1234.5,\n1.25,-3,\n2,0.001,\n",
    ],
    ids=["clean", "german", "declared", "tabs", "titled", "pandas", "r", "numpy", "trailing"],
)
def test_a_sheet_gives_its_columns(read, content, encoding):
    assert read(content, encoding, parameters="data.csv")["parameters"] == {"dose": DOSE, "response": RESPONSE}


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        ("data.csv", [0.5, 2]),
        ({"file": "data.csv", "column": "Response"}, [7, 8]),
        ({"file": ".\\data.csv", "columns": ["response", "dose"]}, [[7, 0.5], [8, 2]]),
    ],
)
def test_columns_are_chosen_by_name_and_the_others_may_hold_text(read, reference, expected):
    job = read("site,dose,response\nBern,0.5,7\nGenève,2,8\n", parameters={"dose": reference, "a": 1})
    assert job["parameters"] == {"dose": expected, "a": 1}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2.5\n3,4\n", [[1, 2.5], [3, 4]]),
        ("Factor loadings,\n1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("1.5\n2.5\n", [1.5, 2.5]),
        ("1,05\n2,5\n", [1.05, 2.5]),
        ("1,5\n2\n-3,25\n", [1.5, 2, -3.25]),
        ("1,5 234,5\n2,5 345,5\n", [[1.5, 234.5], [2.5, 345.5]]),
        ("1,5;2\n3;4,25\n", [[1.5, 2], [3, 4.25]]),
        (",0\n0,1.5\n1,2.5\n", [1.5, 2.5]),
        (",0,1\n0,1.5,2\n1,2.5,3\n", [[1.5, 2], [2.5, 3]]),
        ("# measured on Monday\n1.5\n#9\n2.5\n", [1.5, 2.5]),
    ],
)
def test_a_sheet_without_names_is_a_matrix_or_a_vector(read, content, expected):
    assert read(content, parameters={"m": "data.csv"})["parameters"]["m"] == expected


def test_stans_draws_are_gathered_by_variable_without_the_warmup(read):
    variables = {"b": {"bounds": ["-inf", "inf"], "size": 2}, "sigma": [0, "inf"]}
    job = read(STAN, job={"variables": variables}, methods=["auto", {"name": "bridge", "draws": "data.csv"}])
    assert job["methods"][1]["draws"] == {"b": [[1, 2], [3, 4]], "sigma": [0.5, 0.25]}


Y = [1.5, 2.25, 6]
SAME_Y = {
    "units": "t,y\ns,m/s\n1,1.5\n2,2.25\n3,6\n",
    "bracketed units": "id,y\n,[furlong]\na,1.5\nb,2.25\nc,6\n",
    "no units": "id,y\n,-\na,1.5\nb,2.25\nc,6\n",
    "a unit of 1": "t,y\ns,1\n1,1.5\n2,2.25\n3,6\n",
    "one column with a unit": "y\n°C\n1.5\n2.25\n6\n",
    "settings above": "Operator,Ann\nRun,7\nt,y\n1,1.5\n2,2.25\n3,6\n",
    "ids with a hash": "#,y\n#1,1.5\n#2,2.25\n#3,6\n",
    "ids with a hash, named": "id,y\n#1,1.5\n#2,2.25\n#3,6\n",
    "mean and sd": "id,y\na,1.5\nb,2.25\nc,6\n\nMean,3.25\nSD,2.41\nMax,6\n",
    "summe": "Nr;y\n1;1,5\n2;2,25\n3;6\nSumme;9,75\n",
    "a total in any language": "nro;y\n1;1,5\n2;2,25\n3;6\nYhteensä;9,75\n",
    "a footnote": "id,y\n1,1.5\n2,2.25\n3,6\nSource: our lab,\n",
    "decimal commas": "y\n1,5\n2,25\n6,0\n",
    "percentages": "id,y\n1,150%\n2,225 %\n3,600%\n",
    "dollars": "y,id\n$1.50,1\n$2.25,2\n$6.00,3\n",
    "euros": "id;y\n1;1,50 €\n2;2,25\xa0€\n3;6,00 €\n",
    "gaps in other columns": "w,y,note,\n<1,1.5\n,2.25,Genève,late\n4,6,,\n",
    "a repeated header": "t,y\n1,1.5\nt,y\n2,2.25\n3,6\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("kind", SAME_Y)
def test_what_surrounds_the_data_changes_nothing(read, kind, encoding):
    assert read(SAME_Y[kind], encoding, parameters={"y": "data.csv"})["parameters"]["y"] == Y
    assert read(SAME_Y[kind], encoding, parameters="data.csv")["parameters"]["y"] == Y


def test_a_unit_is_not_taken_for_a_name(read):
    assert read("m,s\nkg,m\n1,2\n", parameters={"m": "data.csv"})["parameters"] == {"m": [1]}


def test_money_that_is_owed_is_negative(read):
    job = read('y\n-$1.50\n$-2\n"($1,200.50)"\n', parameters={"y": "data.csv"})
    assert job["parameters"]["y"] == [-1.5, -2, -1200.5]


def test_what_was_read_is_shown(read, capsys):
    read("id,Y,w\na,1,\nb,2,5\nc,4,6\nTotal,7,11\n", parameters={"y": "data.csv"})
    assert capsys.readouterr().err == "Read y (column Y) from data.csv: 3 rows, lines 2 to 4. Not data: Total.\n"
    read("id,dose (mg),w\na,1,\nb,2,5\n", parameters="data.csv")
    shown = "Read dose from data.csv: 2 rows, lines 2 to 3. Left out, as not all numbers: id, w.\n"
    assert capsys.readouterr().err == shown


@pytest.mark.parametrize("integrand", ["sum(w)", {"function": "model:f"}])
def test_a_column_that_the_job_may_use_is_never_left_out(read, integrand):
    with pytest.raises(integray.InvalidJob, match="line 2: In column 'w', the cell is empty"):
        read("y,w\n1,\n2,5\n", parameters="data.csv", integrand=integrand)


def test_a_workbook_is_read_to_the_last_digit(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    rows = [["Trial 7"], [], [None, "id", "y"], [None, None, "mg"], [None, "#1", 1.234], [None, "#2", 1 / 3]]
    for row in rows:
        (book["data"] if "data" in book else book.create_sheet("data")).append(row)
    book.save(tmp_path / "data.xlsx")
    assert read("", parameters={"y": "data.xlsx"})["parameters"] == {"y": [1.234, 1 / 3]}

    book.create_sheet("more")["A1"], book["more"]["A2"], book["more"]["A3"] = "y", "#N/A", 5
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(integray.InvalidJob, match=r"Set `worksheet` .*: data, more"):
        read("", parameters={"y": "data.xlsx"})
    with pytest.raises(integray.InvalidJob, match=r"line 2.*'#N/A' is not"):
        read("", parameters={"y": {"file": "data.xlsx", "worksheet": "more"}})


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        ("y;n\n1,234;1\n2,500;2\n", {"decimal": ","}, [1.234, 2.5]),
        ("y;n\n1,234;1\n2,500;2\n", {"decimal": "."}, [1234, 2500]),
        ("1,5\n2,25\n", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n", {"decimal": "."}, [[1, 5], [2, 25]]),
        ("0\n1.5\n2.5\n", {"header": True}, [1.5, 2.5]),
        ("0\n1.5\n2.5\n", {"header": False}, [0, 1.5, 2.5]),
        ("Heights\n1.5\n2.5\n", {"header": False}, [1.5, 2.5]),
        ("id,2019,2020\na,1,2\n", {"header": True, "column": "2020"}, [2]),
        ("state,y\nND,1\nMN,2\nSD,8\n", {"footer": 0}, [1, 2, 8]),
        ("state,y\nND,1\nMN,2\nSD,8\n", {"footer": 1}, [1, 2]),
    ],
)
def test_an_option_settles_what_is_ambiguous(read, content, option, expected):
    with pytest.raises(integray.InvalidJob, match=f"`{next(iter(option))}`"):
        read(content, parameters={"y": "data.csv"})
    assert read(content, parameters={"y": {"file": "data.csv"} | option})["parameters"]["y"] == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("y;n\n1,234;1\n2,500;2\n", "line 2.*'1,234' may be a fraction or thousands"),
        ("y;n\n1.234;1\n2.500;2\n", "line 2.*'1.234' may be a fraction or thousands"),
        ("y;n\n0,5;1\n2.25;2\n1,234;3\n", "line 4.*'1,234' may be a fraction or thousands"),
        ("y,n\n0,5,1\n2,25,2\n", "line 2.*3 cells, not 2"),
        ("y\n12%\n13\n", "line 3.*not in the unit of the rows above"),
        ("id,y\nA1,1\n#2,2\n", "line 3.*a comment or a row of data"),
        ("y\n1.5\n2\n3\n4\n10.5\n", "line 6.*may be a total"),
        ("id,y\na,1\nb,2\nSubtotal,3\nc,7\n", "line 4.*may be a total"),
        ("y,n\n1,2\n,3\n", "line 3.*the cell is empty"),
        ("y n\n1 2\n3 4\n5\n", "line 4.*1 cells"),
        ("y\n#N/A\n2\n", "line 2.*'#N/A' is not"),
        ("NA\n1\n2\n", "line 1.*'NA' is not"),
        ("1.5 kg\n1\n2\n", "the header has 1.5 kg"),
        ("y\nlost\n1\n2\n", "the header has lost"),
        ("y,y\n1,2\n", "'y' is ambiguous"),
        ("y.1,y.3\n1,2\n", "lacks a coordinate"),
        ("y\n", "no row of numbers"),
    ],
)
def test_a_doubtful_sheet_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(integray.InvalidJob, match=f"^/parameters/y: .*data.csv.*{cause}"):
        read(content, parameters={"y": "data.csv"})


def test_a_missing_file_or_column_is_named(read):
    with pytest.raises(integray.InvalidJob, match=r"other\.csv: No such file"):
        read("", parameters={"y": "other.csv"})
    with pytest.raises(integray.InvalidJob, match="Did you mean 'dose'"):
        read("dose\n1\n", parameters={"y": {"file": "data.csv", "column": "does"}})


def test_npy_holds_numbers_and_is_never_unpickled(read, tmp_path):
    np.save(tmp_path / "m.npy", np.asfortranarray([[1, 2], [3, 4]], ">i4"))
    assert read("", parameters={"m": "m.npy"})["parameters"] == {"m": [[1, 2], [3, 4]]}
    for array, cause in [(np.array([{}]), "not an array of numbers"), (np.array([1, np.nan]), r"Entry \[1\] is nan")]:
        np.save(tmp_path / "m.npy", array)
        with pytest.raises(integray.InvalidJob, match=cause):
            read("", parameters={"m": "m.npy"})


@pytest.mark.parametrize(
    "header",
    ["DOSE,Response", "dose\u200b,\xa0Response", "Dosé,re\u0301sponse", "dose (mg),response [1/s]", "do se,RES-PONSE"],
)
def test_a_header_is_matched_whatever_its_case_accents_spaces_and_units(read, header):
    job = read(f"{header}\n0.5,7\n2,8\n", parameters={"dose": "data.csv", "response": "data.csv"})
    assert job["parameters"] == {"dose": [0.5, 2], "response": [7, 8]}
    assert read(f"{header}\n0.5,7\n2,8\n", parameters={"dose": "data.csv"})["parameters"] == {"dose": [0.5, 2]}


@pytest.mark.parametrize(
    ("header", "names", "cause"),
    [
        ("id,height\n", "y", "the header has id, height"),
        ("x,height\n", "x y", "No column is named 'y'"),
        ("time,height\n", "heigth", "Did you mean 'height'"),
        ("X (m),X (s)\n", "x", "ambiguous"),
        ("", "x y", "No header names 'x'"),
    ],
)
def test_a_whole_sheet_is_not_taken_for_a_column(read, header, names, cause):
    with pytest.raises(integray.InvalidJob, match=cause):
        read(f"{header}0.5,7\n2,8\n", parameters=dict.fromkeys(names.split(), "data.csv"))


def test_numbered_columns_are_a_matrix(read):
    assert read("id,X1,X2\n1,0.5,7\n2,2,8\n", parameters={"x": "data.csv"})["parameters"] == {"x": [[0.5, 7], [2, 8]]}


def test_a_column_of_labels_is_no_parameter(read):
    assert read("site,dose\nnorth,0.5\nsouth,2\n", parameters="data.csv")["parameters"] == {"dose": [0.5, 2]}
