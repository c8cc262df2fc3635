"""Solve one saved linear program with one general solver, for lp_peers.py.

    python benchmarks/lp_worker.py PROGRAM.npz ANSWER.npz SOLVER OPTIONS_AS_JSON

It prints a line when its clock starts. It imports nothing of the project, and only the solver that is asked for,
because OR-Tools brings its own HiGHS and cannot share a process with highspy.
"""

import json
import sys
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Answer(NamedTuple):
    seconds: float
    columns: Any
    dual_objective: float
    status: str


def start_clock() -> float:
    print("started", flush=True)
    return time.perf_counter()


def solve_with_highs(program: Mapping[str, Any], solver: str, options: dict[str, Any]) -> Answer:
    import highspy

    highs = highspy.Highs()
    for option, value in ({"output_flag": False, "solver": solver} | options).items():
        if highs.setOptionValue(option, value) == highspy.HighsStatus.kError:
            sys.exit(f"this installation of HiGHS does not offer {option} = {value}")
    started = start_clock()
    columns, rows = len(program["cost"]), len(program["row_upper"])
    # This form of the call takes arrays whole, where a HighsLp copies them number by number.
    highs.passModel(
        columns,
        rows,
        len(program["data"]),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        float(program["offset"]),
        program["cost"],
        np.zeros(columns),
        *(program[name] for name in ("upper", "row_lower", "row_upper", "indptr", "indices", "data")),
        np.zeros(columns, np.int32),
    )
    highs.run()
    seconds = time.perf_counter() - started
    status = highs.modelStatusToString(highs.getModelStatus())
    solution = highs.getSolution()
    if not solution.dual_valid:
        return Answer(seconds, np.zeros(columns), np.nan, status)
    # highspy cannot return the dual objective. As in HiGHS, a column's dual belongs to its nearer bound.
    values = np.array(solution.col_value)
    nearer = np.where(values > program["upper"] / 2, program["upper"], 0.0)
    dual = program["offset"] + program["row_upper"] @ solution.row_dual + nearer @ solution.col_dual
    return Answer(seconds, values, dual, status)


def solve_with_ortools(program: Mapping[str, Any], options: dict[str, Any]) -> Answer:
    from google.protobuf import json_format
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    parameters = json_format.ParseDict(options, solvers_pb2.PrimalDualHybridGradientParams())
    started = start_clock()
    shape = len(program["row_upper"]), len(program["cost"])
    lp = pdlp.QuadraticProgram()
    lp.objective_vector, lp.objective_offset = program["cost"], float(program["offset"])
    lp.variable_lower_bounds, lp.variable_upper_bounds = np.zeros(shape[1]), program["upper"]
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = program["row_lower"], program["row_upper"]
    lp.constraint_matrix = sparse.csc_matrix((program["data"], program["indices"], program["indptr"]), shape)
    result = pdlp.primal_dual_hybrid_gradient(lp, parameters)
    seconds = time.perf_counter() - started
    log = result.solve_log
    duals = {point.candidate_type: point.dual_objective for point in log.solution_stats.convergence_information}
    status = solve_log_pb2.TerminationReason.Name(log.termination_reason)
    return Answer(seconds, result.primal_solution, duals.get(log.solution_type, np.nan), status)


def main() -> None:
    source, target, solver, text = sys.argv[1:]
    program, options = dict(np.load(source)), json.loads(text)
    answer = solve_with_ortools(program, options) if solver == "ortools" else solve_with_highs(program, solver, options)
    np.savez(target, **answer._asdict())


if __name__ == "__main__":
    main()
