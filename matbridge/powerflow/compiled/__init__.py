"""The numba engine: a sparse Newton power flow that solves several candidates at once.

Read the modules in this order:

    lanes, algebra     arithmetic on SIMD vectors, with one candidate in each lane
    symbolic_lu        the elimination order and the sparsity pattern of the LU factors
    kernel_data        the arrays that the compiled code reads and writes; `model` builds them
    newton             the mismatch, the Jacobian and Newton's method (newtonpf, dSbus_dV)
    chord              first steps with a Jacobian that all candidates share
    mixed_precision    Newton's method in float32, then iterative refinement in float64
    kernel             the whole power flow (runpf, with makeYbus, makeSbus and pfsoln)
    numba_engine       the choice between these methods
"""
