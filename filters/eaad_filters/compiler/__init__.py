"""From formulas and loops to machine code: expressions, sweeps, kernels and their cache."""
