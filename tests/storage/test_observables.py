"""observables.csv, as other programs save it again."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sohb_mpi import InputError
from sohb_mpi.storage.observables import read_observables

TEXT = "time,order,Mine\n0.0,0.25,nan\n0.5,1e-05,-3.0\n"
ROWS = [[0, 0.25, np.nan], [0.5, 1e-5, -3]]


@given(
    values=st.lists(st.floats(), max_size=5),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_every_bit_survives_any_dialect(tmp_path, values, delimiter, mark, quoting, end, encoding):
    rows = [[number / 3, value] for number, value in enumerate(values)]
    with (tmp_path / "a.csv").open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator=end)
        writer.writerow(["time", "order"])
        writer.writerows([repr(value).replace(".", mark) for value in row] for row in rows)
    table = read_observables(tmp_path / "a.csv")
    assert table.columns == ("time", "order")
    np.testing.assert_array_equal(table.rows, np.reshape(rows, (-1, 2)))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.rstrip(),
        TEXT + "1.0,0.",  # a killed job's
        "My run\n\n" + TEXT + ",,\n",
        '"","time","order","Mine"\n"1",0,0.25,NA\n"2",0.5,1e-05,-3\n',  # R's
        ",time,order,Mine\n0,0.0,0.25,\n1,0.5,1e-05,-3.0\n",  # pandas's
        "# time order Mine\n0.0e+00 2.5e-01 nan\n5.0e-01 1.0e-05 -3.0e+00\n",  # NumPy's
        "order,time,Mine,remark\n1E-05,0.5,-3,odd\n0.25,0,nan,\n",
    ],
)
def test_other_programs_tables_give_the_same_rows(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    table = read_observables(tmp_path / "a.csv")
    assert table.columns == ("time", "order", "Mine")
    np.testing.assert_array_equal(table.rows, ROWS)


def test_a_number_that_may_be_half_written_is_left_out(tmp_path):
    (tmp_path / "a.csv").write_text(TEXT + "1.0,0.5,-1")
    np.testing.assert_array_equal(read_observables(tmp_path / "a.csv", may_be_cut=True).rows, ROWS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("0.25,", ""), "line 2 has 2 cells"),
        (TEXT.replace("1e-05", "#REF!"), "line 3 has '#REF!' for order"),
        (TEXT.replace("0.5,", "#N/A,"), "line 3 has '#N/A' for time"),
        ("time;order\n1.234,5;0\n", "line 2 has '1.234,5' for time"),
        ("time,order,heading_x\n0,1,(0.5)\n1,1,(1.5E-05)\n", r"line 2 has '\(0.5\)' for heading_x"),
        ("time,order,mass\n0,1,100%\n1,1,nan\n", "line 2 has '100%' for mass"),
        ("time,order,mass\n0,1,####\n", "line 2 has '####' for mass"),
        ("PK\x03\x04", "no line names"),
    ],
)
def test_damage_is_named_with_its_line(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv is damaged: {cause}"):
        read_observables(tmp_path / "a.csv")
