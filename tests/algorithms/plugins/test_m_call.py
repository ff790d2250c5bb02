"""A call that does not fit a .m file is refused before anything runs, with one to try."""

import re

import pytest
from helpers import small, write

import matbridge
from matbridge.algorithms.plugins.m_call import advice, advice_for_columns, check_call
from matbridge.bridge.user_code import UserCode


def complaint(inputs, body=""):
    return check_call(UserCode.read(write("X.m", f"function f = X({inputs})\n{body}")), None)


@pytest.mark.parametrize(
    ("inputs", "body"),
    [
        ("SearchAgents_no, Max_iter, lb, ub, dim, fobj", ""),
        ("pop, M, c, d, dim, fobj", ""),
        ("a, b, c, e, g, h", ""),
        ("N, T, varargin", ""),
        ("N, T, lb, ub, D, fobj, verbose", "if nargin < 7, verbose = 0; end"),
    ],
)
def test_the_usual_call_fits(inputs, body):
    assert complaint(inputs, body) is None


@pytest.mark.parametrize(
    ("inputs", "body", "call"),
    [
        ("fobj, dim, Max_iter, nPop, lb, ub", "", "X(fobj, D, T, N, lb, ub)"),
        ("N, T, ub, lb, dim, fobj", "", "X(N, T, ub, lb, D, fobj)"),
        ("N, maxEvals, lb, ub, dim, fobj", "", "X(N, N*T, lb, ub, D, fobj)"),
        ("Particles_no, Max_iter, lb, ub, dim, fobj, Run_no", "", "X(N, T, lb, ub, D, fobj, 1)"),
        ("fun, upper, lower, MaxFEs", "", "X(fobj, ub, lb, N*T)"),
        (
            "problem, params",
            "problem.CostFunction(problem.VarMin); params.nPop * params.w",
            "X(struct('CostFunction', fobj, 'VarMin', lb), struct('nPop', N, 'w', <w>))",
        ),
    ],
)
def test_another_signature_gets_a_call_to_try(inputs, body, call):
    message = complaint(inputs, body)
    assert f"function f = X({inputs})" in message
    assert f'call: "{call}"' in message


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("script.m", r"script\.m is a script.*function script\(N, T, lb, ub, D, fobj\)"),
        ("Own.m", r"Own\.m has no function.* It is a class.*search = Own\(\); search\.run"),
        ("X", r"Did you mean 'X\.m'"),
        ("Y.m", "there is no file 'Y.m'"),
        ({"name": "X.m", "w": 0.7}, "has no such variable"),
        ({"name": "X.m", "call": ["X(N", "T)"]}, "Write it in quotes"),
        ({"file": "X.m", "call": "X(N, T)"}, "does not use fobj"),
        ({"name": "X.m", "call": "x(fobj)"}, "does not use X"),
    ],
)
def test_mistakes_in_the_entry_are_explained(entry, message):
    write("script.m", "clear; nVar = 5;")
    write("Own.m", "% about\nclassdef Own < handle\nend")
    write("X.m", "function X(N, T, lb, ub, D, fobj)")
    with pytest.raises(matbridge.InputError, match=message):
        matbridge.run(small(algorithms=[entry]), "out")


@pytest.mark.parametrize(
    "tried",
    ["X(N,T,lb,ub,D,fobj);", "X(N, T, lb', ub', D, fobj)", "X(N, T, lb, ub, D, @(P) fobj(P')')"],
)
def test_the_call_that_failed_is_never_suggested(tried):
    code = UserCode.read(write("X.m", "function X(N, T, lb, ub, D, fobj)"))
    suggested = re.findall(r'call: "(.*?)"', advice(code, tried) + advice_for_columns(tried))
    assert suggested
    assert tried.replace(" ", "").strip(";") not in [call.replace(" ", "") for call in suggested]
