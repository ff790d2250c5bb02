"""Certified lower bounds on the cost, from the semidefinite relaxation of the optimal power flow.

Let V be the complex bus voltages, and W = V Vᴴ, so that W_ij = V_i conj(V_j) and W_ii = |V_i|².
In per unit, the optimal power flow is then:

    minimise    Σ_k f_k(z_k)                              each z_k is a Pg, a Qg, a W_ii or the loss
    subject to  Sg_i − Sd_i = conj(Ysh_i) W_ii + Σ_j S_ij                 power balance at bus i
                S_ij = conj(Yff_ij) W_ii + conj(Yft_ij) W_ij              flow into branch ij at i
                |S_ij| ≤ rating_ij
                Vmin_i² ≤ W_ii ≤ Vmax_i²
                Pmin ≤ Pg ≤ Pmax,  Qmin ≤ Qg ≤ Qmax
                W ⪰ 0,  rank W = 1

Ysh is the shunt admittance, and Yff and Yft are the branch admittances of MATPOWER's makeYbus.
Only the rank makes the constraints nonconvex, and the relaxation leaves it out (Bai, Wei, Fujisawa
and Wang, 2008; Lavaei and Low, 2012). Every feasible point is also feasible in the relaxation, so
the optimum of the relaxation is a lower bound. Each operating point has its own W.

The modules, in an order for reading:

    program              The conic program, and McCormick envelopes of products of variables.
    voltage_products     W ⪰ 0, by a chordal decomposition.
    relaxed_controls     The controls as variables.
    relaxed_network      Power balance, branch flows and operating limits at one operating point.
    relaxed_constraints  The other kinds of constraint.
    relaxed_terms        Each kind of term as costs f_k of one variable.
    envelopes            The convex envelope of a cost f_k.
    assembly             `relax`, which builds the program from all of these.
    conic_solver         The solver, and the certificate of its bound by weak duality.
    branching            `lower_bound`, the entry point: spatial branch and bound on the z_k.

docs/bounds.md says what a bound covers, and how tight it is.
"""
