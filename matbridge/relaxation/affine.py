"""Affine functions of real variables. Their coefficients may be complex."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from matbridge.arrays import Floats


class Affine:
    __array_ufunc__ = None  # so that NumPy's numbers use the operators below

    def __init__(self, constant: complex = 0, factors: dict[int, complex] | None = None) -> None:
        self.constant = constant
        self.factors = {k: factor for k, factor in (factors or {}).items() if factor}

    def __add__(self, other: "Affine | complex") -> "Affine":
        return total([self, other if isinstance(other, Affine) else Affine(other)])

    def __mul__(self, number: complex) -> "Affine":
        return Affine(self.constant * number, {k: f * number for k, f in self.factors.items()})

    def __sub__(self, other: "Affine | complex") -> "Affine":
        return self + other * -1

    def __rsub__(self, other: complex) -> "Affine":
        return self * -1 + other

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def real(self) -> "Affine":
        return Affine(self.constant.real, {k: f.real for k, f in self.factors.items()})

    @property
    def imag(self) -> "Affine":
        return Affine(self.constant.imag, {k: f.imag for k, f in self.factors.items()})

    def conjugate(self) -> "Affine":
        return self.real - 1j * self.imag


def total(parts: Iterable[Affine]) -> Affine:
    constant: complex = 0
    factors: dict[int, complex] = {}
    for part in parts:
        constant += part.constant
        for k, factor in part.factors.items():
            factors[k] = factors.get(k, 0) + factor
    return Affine(constant, factors)


class Rows(NamedTuple):
    """Real functions, as `matrix @ x + offset`."""

    matrix: csr_array
    offset: Floats

    @classmethod
    def of(cls, functions: Sequence[Affine], variables: int) -> "Rows":
        factors = np.array([f.real for row in functions for f in row.factors.values()], dtype=float)
        columns = np.array([k for row in functions for k in row.factors], dtype=np.int32)
        starts = np.cumsum([0, *(len(row.factors) for row in functions)], dtype=np.int32)
        matrix = csr_array((factors, columns, starts), shape=(len(functions), variables))
        return cls(matrix, np.array([row.constant.real for row in functions], dtype=float))

    def part(self, start: int, stop: int | None) -> "Rows":
        return Rows(self.matrix[start:stop], self.offset[start:stop])
