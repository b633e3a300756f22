import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from beamhaul.inputs.formats.opening import open_container
from tests.support.channel_files import fresh_name, read, refusal, written

H = np.array([[0.5 + 1.25j, -2e-3, -1j], [1.5 - 2e-9j, 0, 3.5 + 1j]])
MATLAB = "0.5+1.25i,-0.002+0i,-0-1i\n1.5-2e-09i,0+0i,3.5+1i\n"
GERMAN = MATLAB.replace(",", ";").replace(".", ",")


def values(file):
    return open_container(Path(file)).load("array")


@pytest.mark.parametrize(
    "content",
    [
        MATLAB,
        MATLAB.rstrip(),
        *(MATLAB.replace(",", delimiter) for delimiter in ("\t", ";", "|", " ", " , ", "   ")),
        *(MATLAB.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,,\n")),
        *(MATLAB.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32")),
        gzip.compress(MATLAB.encode(), mtime=0),
        MATLAB.replace("i", "j").replace("-", "−"),
        GERMAN,
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        "Kanäle\n".encode("cp1252") + MATLAB.encode(),
        "% H(user, antenna), 2 x 3\n" + MATLAB,
        "a1,a2,a3\n" + MATLAB,
        "Drop 1\n" + MATLAB.replace(",", " "),
        MATLAB.replace("\n", ",cell edge\n", 1),
        f"```csv\n{MATLAB}```\n",
        '"0,5+1,25i","-0,002","-i"\n"1,5-2E-09i","0","3,5+i"\n',
        "   0.5 + 1.25i  -0.002 + 0i  -0 - 1i\n   1.5 - 2e-9i   0 + 0i   3.5 + 1i\n",
        "(0.5+1.25j) (-2e-3+0j) (0+-1j)\n(1.5+-2e-9j) (0+0j) (3.5+1j)\n",
        "My channels\n\nuser,1,2,3\nUE 1,0.5+1.25i,-0.002,-i\nUE 2,1.5-2e-9i,0,3.5+i\n",
        ",,,\n,0.5+1.25i,-0.002,-i\n,1.5-2e-9i,0,3.5+i\n",
    ],
    ids=lambda content: ascii(content[:30]),
)
def test_one_matrix_as_people_save_it(content):
    network = read(file=written(content), axes="user,antenna", noise=1)
    np.testing.assert_array_equal(network.h[0], H)


@given(
    arrays(
        complex,
        array_shapes(min_dims=2, max_dims=2),
        elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
    ),
    st.sampled_from([" ", ",", "\t", ";"]),
    st.booleans(),
)
def test_whatever_numpy_saves_is_read_exactly(matrix, delimiter, is_real):
    matrix = matrix.real if is_real else matrix
    np.savetxt(file := fresh_name(), matrix, delimiter=delimiter, header="1, 2")
    np.testing.assert_array_equal(values(file), matrix)


@pytest.mark.parametrize(
    "matrix", [H, H.T, abs(H), H[:1], H[:, :1], -np.eye(3, 2, dtype=int)], ids=range(6)
)
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"index_label": "user"}])
def test_the_numbers_that_pandas_puts_around_a_matrix_are_not_channels(matrix, options):
    pd.DataFrame(matrix).to_csv(file := fresh_name(), **options)
    np.testing.assert_array_equal(values(file), matrix)


def test_what_was_set_aside_is_said():
    pd.DataFrame(H).to_csv("h.csv")
    origin = read(file="h.csv", axes="user,antenna", noise=1).origin
    assert "the first taken as headings, column 1 taken as labels" in origin


@pytest.mark.parametrize("above", ["Scenario 1", "0 1", "user bs0 bs1"])
def test_whole_decibels_keep_their_shape(above):
    labels = ("0 ", "1 ") if "user" in above else ("", "")
    table = f"{above}\n{labels[0]}-80 -90\n{labels[1]}-85 -70\n"
    assert values(written(table)).tolist() == [[-80, -90], [-85, -70]]


def test_small_whole_numbers_are_not_taken_for_labels():
    assert values(written("1,2,3\n2,5,6\n3,8,9\n")).shape == (3, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5,2\n3,4x\n", "line 2, column 2: '4x' is not a number"),
        ("1.5,2x,3\n3,4,5\n", "line 1, column 2"),
        ("1.5,2\n#NUM!,4\n5,6\n", "line 2, column 1: '#NUM!'"),
        ("1.5x,2\n3,4\n", "line 1, column 1"),
        ("1,,3\n4,5,6\n", "line 1, column 2: empty"),
        ("1.5,2,3\n\n4,5\n", "line 3 has 2 columns, but line 1 has 3"),
        ("1.5,2\n3,4\nTotal,6\n", "line 3, column 1"),
        ("1,234;2,500\n3,125;4\n", "decimals or thousands"),
        ("1,500;2.5\n", "decimals or thousands"),
        ("1.5,(2)\n3,4\n", "line 1, column 2: '(2)' is not a number"),
        ('1.5,2\n3,"4\n5,6\n', "line 2: '3,\"4"),
        ("1.5,nan\n", "NaN or infinite"),
    ],
)
def test_a_bad_table_is_refused_with_the_place(content, message):
    assert message in refusal(
        file=written(content), axes="user,antenna", noise=1, values="amplitude"
    )
