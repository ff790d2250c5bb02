"""The built-in algorithms by name."""

import re

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.memetic.memetic import Memetic
from matbridge.algorithms.paper.abc import Abc
from matbridge.algorithms.paper.agdea import Agdea
from matbridge.algorithms.paper.bbo import Bbo
from matbridge.algorithms.paper.de import Dea, Deab
from matbridge.algorithms.paper.nsga2 import Nsga2
from matbridge.algorithms.paper.pso import Pso
from matbridge.algorithms.rivals.gwo import Gwo
from matbridge.algorithms.rivals.lshade import Lshade
from matbridge.algorithms.rivals.woa import Woa

PAPER_ALGORITHMS: dict[str, type[Algorithm]] = {
    kind.__name__.lower(): kind for kind in (Abc, Agdea, Deab, Dea, Bbo, Pso, Nsga2)
}
ALGORITHMS: dict[str, type[Algorithm]] = {
    **PAPER_ALGORITHMS,
    **{kind.__name__.lower(): kind for kind in (Memetic, Gwo, Woa, Lshade)},
}
_ALIASES = {
    "nsgaii": "nsga2",
    "agde": "agdea",
    "de": "dea",
    "derand1": "dea",
    "derand1bin": "dea",
    "debest1": "deab",
    "debest1bin": "deab",
}


def canonical_name(name: str) -> str:
    """Return the key in `ALGORITHMS` for a spelling, such as nsga2 for `NSGA-II`."""
    bare = re.sub(r"[\s/_\-–]", "", name.lower())
    return _ALIASES.get(bare, bare)
