"""The file of designs that `sdmmsa calibrate` takes."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdmmsa import InputError
from sdmmsa._reading.designs import read_designs

SIZES = [[12, 6, 5], [10, 4, np.nan]]


@pytest.mark.parametrize(
    "text",
    [
        "12,6,5\n10,4\n",
        "12,6,5\r\n\r\n10,4,\r\n",
        "12 6 5\n10 4",
        "12.0\t6.0\t5.0\n10\t4\tNA\n",
        "Planned designs\n\n12;6;5\n10;4\n",
        "Planned designs\nYear,2024\nn0,n1,n2\n12,6,5\n10,4\n",
        "sizes\n12,6,5\n10,4\n",
        'Sizes\n"12,6,5"\n"10,4"\n',
        "Control,Low,High\n12,6,5\n10,4\n",
        "n2,n1,n_control\n5,6,12\n,4,10\n",
        "id,n0,n1,n2,note\n1,12,6,5,first\n2,10,4,,second\n",
        '"","V1","V2","V3"\n"1",12,6,5\n"2",10,4,NA\n',
        '"n0","n1","n2"\n"4",12,6,5\n"2",10,4,NA\n',
        "n0,n1,n2\n-,-,-\n12,6,5\n10,4\n",
        ",0,1,2\n0,12,6,5.0\n1,10,4,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sizes_alone(text, encoding):
    designs = read_designs(io.BytesIO(text.encode(encoding)))
    assert_array_equal(designs.sizes, SIZES)
    assert (designs.sizes.dtype, designs.alpha, designs.df) == (np.float64, None, None)


@pytest.mark.parametrize(
    "text",
    [
        "n0,n1,n2,alpha,df\n12,6,5,0.025,\n10,4,,,inf\n",
        "Alpha;DF;sizes\n0,025;;12;6;5\n;Inf;10;4\n",
        'sizes,alpha,df\n"12,6,5",0.025\n10 4,NA,inf\n',
    ],
)
def test_alpha_and_df(text):
    sizes, alpha, df = read_designs(io.StringIO(text))
    assert_array_equal(sizes, SIZES)
    assert_array_equal(alpha, [0.025, np.nan])
    assert_array_equal(df, [np.nan, np.inf])


def test_many_ragged_designs():
    rng = np.random.default_rng(0)
    designs = [rng.integers(1, 2000, length).tolist() for length in rng.integers(2, 66, 1000)]
    sizes = read_designs(io.StringIO("\n".join(",".join(map(str, d)) for d in designs))).sizes
    assert [row[~np.isnan(row)].tolist() for row in sizes] == designs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no designs"),
        ("n0,n1\n", "no designs"),
        ("6,6\n\n6,0,6\n", "row 3, size 2: '0' is not a group size"),
        ("6,,6\n", "row 1, size 2"),
        ("6,6,x\n6,6,6\n", "row 1, size 3: 'x' is not a number"),
        ("x,6\n6,6,6\n", "row 1, size 1"),
        ("6,6,0.05\n", "need a header"),
        ("6,6\n6\n", "row 2.*number of groups is 1"),
        ("6," * 66, "1 to 64 doses"),
        ("6;1,000\n", "thousands"),
        ("n0,n1,alpha\n6,6,5\n", "row 2, column alpha.*0.05"),
        ("n0,n1,alpha\n6,6,0.1%\n", "percentage"),
        ("n0,n1,alpha\n6,6,0,05\n", "more cells"),
        ("n0,n1,df\n6,6,0\n", "df must be at least 1"),
        ("n0,n1,n2,df\n6,6,20\n", "could be a size or df"),
        ("n0,n1,seed\n6,6,1\n", "'seed' is not understood"),
        ("n0,n1,n_total\n6,6,12\n", "'n_total' is not understood"),
        ("a,b,c\n6,6,6\n", "'a' is not understood"),
        ("df,20\n6,6,6\n", "'20' is not understood"),
        ("alpha,df\n0.05,3\n", "no column holds group sizes"),
        ("id,n0,n1\nA,6,6\nTotal,6,6\n", "row 3.*calculated"),
        ("1,6,6\n2,8,8\n3,9,9\n", "could number the designs"),
        ("n0 n1\n1 6 7\n2 8 9\n", "more cells than the header"),
        ("n0,n1,n1\n6,7,8\n", "no evident order"),
        ("n_0,n_500mg,n_1g\n6,7,8\n", "no evident order"),
        ("df,df,n0,n1\n3,3,6,6\n", "two columns hold df"),
    ],
)
def test_doubtful_designs_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_designs(io.StringIO(text))
