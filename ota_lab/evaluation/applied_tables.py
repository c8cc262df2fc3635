"""The tables of what was applied: departures.csv, splits.csv and gates.csv."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ota_gym import Scenario
from ota_gym.arrays import Floats
from ota_gym.files import atomic_write, write_csv
from ota_gym.model.routes import region_left
from ota_gym.spreadsheet import csv_cell
from ota_lab.evaluation.splits import Listed, in_any_order

DEPARTURES, SPLITS, GATES = "departures.csv", "splits.csv", "gates.csv"


def write_gates_table(folder: Path, scenario: Scenario, gates: Floats) -> None:
    """From `gates[step, gate]`."""
    gated = [boundary for boundary in scenario.boundaries if boundary.gate]
    rows = (
        (step, scenario.clock(step), boundary.source, boundary.target, share)
        for step, shares in enumerate(gates.tolist())
        for boundary, share in zip(gated, shares, strict=True)
    )
    write_csv(folder / GATES, ("step", "time", "region", "next", "share"), rows)


def write_applied_tables(
    folder: Path,
    scenario: Scenario,
    departures: Floats,
    splits: Sequence[Listed],
    on_step: Callable[[int], None] | None = None,
) -> None:
    """Write the first two at full precision. `on_step` is told how many steps have been written."""
    network, names = scenario.network, [csv_cell(region.name) for region in scenario.regions]
    pairs = [f"{names[o]},{names[d]}" for o, d in zip(network.origin, network.destination, strict=True)]
    crossings = [f"{names[a]},{names[b]}" for a, b in zip(network.source, network.target, strict=True)]
    # Each boundary, and then each region's exit.
    pair_cells, move_cells = np.array(pairs, dtype=object), np.array(crossings + [f"{n},{n}" for n in names], object)
    with atomic_write(folder / DEPARTURES) as leaving, atomic_write(folder / SPLITS) as turning:
        leaving.write("step,time,origin,destination,vehicles\n")
        turning.write("step,origin,destination,region,next,share\n")
        for step, (indices, shares) in enumerate(in_any_order(splits)):
            when, vehicles = f"{step},{scenario.clock(step)}", departures[step].tolist()
            leaving.write("".join([f"{when},{p},{v!r}\n" for p, v in zip(pairs, vehicles, strict=True) if v > 0]))

            move, pair = np.divmod(indices.astype(np.int64), len(pairs))
            region = region_left(network, move, pair)
            order = np.argsort((pair * len(names) + region) * (len(crossings) + 1) + move)
            move = np.where(move < len(crossings), move, move + region)
            columns = (pair_cells[pair[order]].tolist(), move_cells[move[order]].tolist(), shares[order].tolist())
            turning.write("".join([f"{step},{p},{m},{share!r}\n" for p, m, share in zip(*columns, strict=True)]))
            if on_step:
                on_step(step + 1)
