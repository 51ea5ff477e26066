"""What the penalised models share: adaptive weights, penalty grids, criteria and solvers."""
