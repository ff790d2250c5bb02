"""A digest changes with what a function computes, and with nothing else."""

import pytest
from helpers import write

from matbridge.usercode.functions import data_digests, digest_of

FORMS = [
    "def f(r, *, w={}): return w",
    "W = {}\ndef f(r): return sum(W * x for x in r)",
    "def g(r): return {}\ndef f(r): return f(r[1:]) if r else g(r)",
    "import functools\ndef g(r, w): return {} * w\nf = functools.partial(g, w=2)",
    "class A:\n def __init__(s): s.w = [{}]\n def m(s, r): return s.w\nf = A().m",
    "class A:\n def __call__(s, r): return {}\nf = A()",
    "import pandas\nS = pandas.Series([0] * 99 + [{}] + [0] * 99)\nf = lambda r: S @ r",
]


@pytest.mark.parametrize("form", FORMS)
def test_a_number_anywhere_behind_a_callable_counts(form):
    def digest(number, before=""):
        names = {}
        exec(before + form.format(number), names)
        return digest_of(names["f"])

    assert digest(3) == digest(3, "\n\n") != digest(30)


def test_a_data_file_that_the_source_names_counts(tmp_path):
    digests = []
    for price in ("1", "2"):
        write("prices.csv", price)
        digests.append(data_digests("x = load(here / 'prices.csv', 'none.csv', '')", tmp_path))
    assert list(digests[0]) == ["prices.csv"] and digests[0] != digests[1]
