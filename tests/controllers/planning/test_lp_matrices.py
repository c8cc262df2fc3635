import math

import pytest
from cities import line3
from planning import situation_after
from scipy.optimize import Bounds, LinearConstraint, milp

from controllers.planning.routes import detour_routes
from controllers.planning.sparse_lp import lp_matrices, solve_sparse


@pytest.mark.parametrize(("steps_taken", "hold_charge"), [(0, 0.0), (0, math.inf), (16, 0.5)])
def test_another_solver_finds_the_same_optimum_from_the_matrices(steps_taken, hold_charge):
    problem = situation_after(line3(), steps_taken).problem
    arguments = {"hold_charge": hold_charge, "routes": detour_routes(problem) if hold_charge else None}
    program = lp_matrices(problem, **arguments)
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    found = milp(program.cost, constraints=rows, bounds=Bounds(0, program.upper))
    assert (program.offset > 0) == (steps_taken > 0)
    assert program.offset + found.fun == pytest.approx(solve_sparse(problem, **arguments).cost, rel=1e-6)
