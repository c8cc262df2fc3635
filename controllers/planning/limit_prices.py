"""The part of a PDHG iteration that all pairs share: the prices of regions, boundaries and admissions."""

import numpy as np

from controllers.planning.pdhg_arrays import Graph, Tables, add_to, blended
from ota_gym.arrays import Floats32
from ota_gym.compiling import inlined
from ota_gym.compiling.lanes import WIDTH, Lanes, larger, load, splat, store


@inlined
def spread_prices(graph: Graph, tables: Tables, hold_charge: float, price: Floats32) -> None:
    """From the prices of limits to the price of each kind of move, that of leaving its region included."""
    regions, boundaries, pieces = len(graph.leave_share), len(graph.target), len(graph.piece_region)
    leaving, kind_price, holding = tables.by_region, tables.kind_price, boundaries + 2 * regions
    for step in range(0, price.shape[1], WIDTH):
        for region in range(regions):
            store(leaving, region, step, load(tables.leaving_cost, region, step))
            store(kind_price, holding + region, step, splat(np.float32(hold_charge)))
        for piece in range(pieces):
            region, toll = graph.piece_region[piece], load(price, piece, step)
            add_to(leaving, region, step, toll)
            add_to(
                kind_price, holding + region, step, splat(np.float32(-1)) * load(tables.hold_relief, piece, step) * toll
            )
        for boundary in range(boundaries):
            toll = load(price, pieces + boundaries + boundary, step)
            add_to(leaving, graph.target[boundary], step, load(tables.crowding, boundary, step) * toll)
            store(kind_price, boundary, step, load(price, pieces + boundary, step) + toll)
        for boundary in range(boundaries):
            add_to(kind_price, boundary, step, load(leaving, graph.source[boundary], step))
        for region in range(regions):
            store(kind_price, boundaries + region, step, load(leaving, region, step))
            admission = load(tables.leaving_cost, regions, step) + load(price, pieces + 2 * boundaries + region, step)
            store(kind_price, boundaries + regions + region, step, admission)
            add_to(kind_price, holding + region, step, load(leaving, region, step))


@inlined
def update_prices(
    graph: Graph,
    tables: Tables,
    sizes: Floats32,
    price: Floats32,
    anchor: Floats32,
    blend: tuple[Lanes, Lanes, Lanes],
    into: Floats32,
) -> None:
    regions, boundaries, pieces = len(graph.leave_share), len(graph.target), len(graph.piece_region)
    loads, outflow, columns, holding = tables.loads, tables.by_region, price.shape[1], boundaries + 2 * regions
    for row in range(holding + regions, len(loads)):
        for step in range(0, columns, WIDTH):
            add_to(loads, row % (holding + regions), step, load(loads, row, step))
    for step in range(0, columns, WIDTH):
        for region in range(regions):
            store(outflow, region, step, load(loads, boundaries + region, step) + load(loads, holding + region, step))
        for boundary in range(boundaries):
            add_to(outflow, graph.source[boundary], step, load(loads, boundary, step))
    for row in range(len(price)):
        receiving = row - pieces - boundaries
        for step in range(0, columns, WIDTH):
            if row < pieces:
                region = graph.piece_region[row]
                relief = load(tables.hold_relief, row, step) * load(loads, holding + region, step)
                used = load(outflow, region, step) - relief
            elif receiving < 0:
                used = load(loads, row - pieces, step)
            elif receiving < boundaries:
                crowd = load(tables.crowding, receiving, step) * load(outflow, graph.target[receiving], step)
                used = load(loads, receiving, step) + crowd
            else:
                used = load(loads, regions + receiving, step)
            old = load(price, row, step)
            new = larger(splat(np.float32(0)), old + splat(sizes[row]) * (used - load(tables.limit, row, step)))
            store(into, row, step, blended(blend, new, old, load(anchor, row, step)))
