"""The Python side of the runpf that a user's .m code calls, which is fast_runpf/runpf.m.

Each request is a row of numbers that starts with one of four codes.

    1  Solve. The RunpfOptions, the tables' heights and widths, baseMVA and the tables follow.
    2  The call goes to the real runpf. The reason follows as bytes, unless it is Python's.
    3  Compare. The real runpf's success and results follow. The reply is 1 if they equal ours.
    4  Forget the last case, which was sent before Octave had seen that its options had changed.

The reply to a case starts with 0 to use the real runpf, 1 for an answer, or 2 for an answer that is
also to be compared. Two numbers that identify the case's topology follow, then the iterations, and
then the solution. `fast_runpf.CaseFormat` describes the tables and the solution.
"""

from collections import Counter
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from matbridge.arrays import Floats
from matbridge.bridge.channel import as_text
from matbridge.errors import notice
from matbridge.grid import columns as c
from matbridge.powerflow.compare import QUANTITIES
from matbridge.powerflow.fast_runpf import RESULTS, CaseFormat, FastRunpf, NotExact, RunpfOptions

_SOLVE = 1
_PASSED_ON = 2
_COMPARE = 3
_HEADER = 13
# These answers are also compared with the real runpf, and after them one in a thousand.
_FIRST_COMPARED = (1, 3, 10, 30, 100, 300)
_COMPARED_EVERY = 1000


class RunpfServer:
    """Answers calls of runpf with the scipy or the numba engine, and counts them."""

    def __init__(self, engine: str, file: str) -> None:
        """`file` names the user's code in the notices."""
        self.engine = engine
        self.answered = 0
        self.compared = 0
        self.passed_on = Counter[str]()
        """The number of calls that went to the real runpf, by their reason."""
        self.disagreement = ""
        """The first difference from the real runpf, which has answered every call since."""
        self._file = file
        self._reason = ""
        self._solve = FastRunpf(engine)
        self._to_compare: tuple[CaseFormat, Floats, Floats]

    def __call__(self, request: Floats) -> ArrayLike:
        if request[0] == _SOLVE:
            return self._answer(request)
        if request[0] == _PASSED_ON:
            return self._pass_on(as_text(request[1:]) or self._reason)
        if request[0] == _COMPARE:
            return self._compare(request[1:])
        self.answered -= not self._reason
        return [0]

    def summary(self) -> str:
        """Return a line for each reason to pass calls on, and then one with all the counts."""
        reasons = self.passed_on.most_common()
        counts = "".join(
            f"{count:,} passed on because {reason}.\n" for reason, count in reasons
        ) + (
            f"Calls of runpf: {self.answered:,} answered by the {self.engine} engine, "
            f"{self.passed_on.total():,} passed on to MATPOWER, {self.compared:,} compared"
        )
        if self.disagreement:
            return f"{counts}. The two DISAGREE on {self.disagreement}. Do not use the results."
        return f"{counts} with it. All agree." if self.compared else f"{counts}."

    def _answer(self, request: Floats) -> ArrayLike:
        form, options = _read_header(request[1:_HEADER].tobytes())
        numbers = request[_HEADER:]
        try:
            if self.disagreement:
                raise NotExact("the two have disagreed")
            elements, iterations, solution = self._solve(form, numbers, options)
        except NotExact as reason:
            self._reason = str(reason)
            return np.zeros(4 + form.solution_length)
        self._reason = ""
        self.answered += 1
        status = 1
        if self.answered in _FIRST_COMPARED or self.answered % _COMPARED_EVERY == 0:
            status = 2
            self._to_compare = form, numbers, solution
        identity = hash((elements, numbers[form.statuses].tobytes()))
        return np.concatenate([(status, identity % 2**52, elements % 2**52, iterations), solution])

    def _pass_on(self, reason: str) -> ArrayLike:
        if reason not in self.passed_on:
            notice(
                f"{self._file}: a call of runpf went to MATPOWER because {reason}. Such calls are "
                f"exact, but much slower than on the {self.engine} engine."
            )
        self.passed_on[reason] += 1
        return [0]

    def _compare(self, real: Floats) -> ArrayLike:
        self.compared += 1
        self.disagreement = _first_difference(*self._to_compare, bool(real[0]), real[1:])
        if not self.disagreement:
            return [1]
        notice(
            f"{self._file}: the {self.engine} engine and MATPOWER's runpf DISAGREE on "
            f"{self.disagreement}. Earlier answers may be wrong too. Use --engine matpower."
        )
        return [0]


@lru_cache(maxsize=64)
def _read_header(header: bytes) -> tuple[CaseFormat, RunpfOptions]:
    *options, base_mva = np.frombuffer(header).tolist()
    sizes = list(map(int, options[5:]))
    return CaseFormat(base_mva, sizes[:3], sizes[3:]), RunpfOptions(*options[:5])


def _first_difference(
    form: CaseFormat, numbers: Floats, ours: Floats, converged: bool, real: Floats
) -> str:
    """Describe the first result that differs by more than the cross-check's tolerance, if any."""
    if not converged:
        return "whether a power flow converges"
    case = form.as_case(numbers)
    differences = ours - real
    if len(rows := np.flatnonzero(differences[form.rows["type"]])):
        return f"the type of {case.label('bus', rows[0])}"
    for name in RESULTS:
        table, unit, tolerance = QUANTITIES[name]
        difference = differences[form.rows[name]]
        sizes = np.abs((difference + 180) % 360 - 180 if name == "va" else difference)
        if table == "bus":
            sizes[case.bus[:, c.BUS_TYPE] == c.ISOLATED] = 0
        row = int(sizes.argmax())
        if not sizes[row] <= tolerance:
            return f"{name.capitalize()} of {case.label(table, row)}, by {sizes[row]:.2g} {unit}"
    return ""
