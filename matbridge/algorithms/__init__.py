"""The optimisation algorithms. They see only an `OptimizationProblem`, and no grid."""
