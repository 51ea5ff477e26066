"""The mathematics on arrays: models, solvers, backtests and simulators."""
