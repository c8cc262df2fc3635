"""The linear programs, their solvers, the lower bound, and the trade-off between the objectives."""
