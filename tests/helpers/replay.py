"""A second simulator, written from the model's description, that plays a run folder's two tables."""

from collections import defaultdict

import numpy as np
from commands import read_rows

from ota_gym import load_scenario
from ota_gym.spreadsheet import unprotect


def replay(run, tables="."):
    """(OTA, TTT, unserved). It shares the scenario's reader and its fastest routes with the product, and no more."""
    city = load_scenario(run / "scenario")
    departures, splits = read_tables(city, run / tables)
    hours, index = city.step_seconds / 3600, city.region_index
    p = np.array([r.free_speed_kmh * hours / r.trip_length_km for r in city.regions])
    critical, jam = np.array([[r.critical_density * r.length_km, r.jam_density * r.length_km] for r in city.regions]).T
    pairs = np.arange(len(city.pairs))
    origin, destination = np.array([[index[name] for name in pair] for pair in city.pairs]).T
    fastest = np.zeros((len(p), len(p), len(pairs)))  # [region, next, pair]; the diagonal is the exit
    fastest[city.network.source, city.network.target] = city.network.fastest_shares[:-1]
    fastest[destination, destination, pairs] = 1

    n, arrived, waiting = np.zeros((len(p), len(pairs))), np.zeros(len(pairs)), city.desired_arrivals.sum(axis=0)
    ota = ttt = 0.0
    for step, desired in enumerate(city.desired_arrivals.cumsum(axis=0)):
        shares = fastest.copy()
        for (region, pair), moves in splits[step].items():
            shares[region, :, pair] = [moves.get(there, 0.0) for there in range(len(p))]
        total = n.sum(axis=1)
        outflow = np.minimum(p * total, p * critical * np.maximum(jam - total, 0) / (jam - critical))
        flow = (n * np.divide(outflow, total, out=p.copy(), where=total > critical)[:, None])[:, None] * shares
        exits = flow[destination, destination, pairs]
        flow[destination, destination, pairs] = 0
        for boundary in city.boundaries:
            i, j = index[boundary.source], index[boundary.target]
            capacity = boundary.capacity_veh_h * hours * min(1, (1 - total[j] / jam[j]) / (1 - boundary.alpha))
            flow[i, j] = cut(flow[i, j], capacity)
        for j in range(len(p)):
            flow[:, j] = cut(flow[:, j], jam[j] - total[j])
        n += flow.sum(axis=0) - flow.sum(axis=1)
        n[destination, pairs] -= exits
        arrived += exits
        for j, region in enumerate(city.regions):
            asked = np.minimum(departures[step], waiting) * (origin == j)
            admitted = cut(asked, min(region.max_admission_veh_h * hours, jam[j] - n[j].sum()))
            n[j] += admitted
            waiting = waiting - admitted
        ota, ttt = ota + np.abs(desired - arrived).sum(), ttt + n.sum()
    return ota, ttt, waiting.sum() + n.sum()


def cut(flows, limit):
    return flows * max(limit, 0) / flows.sum() if flows.sum() > max(limit, 0) else flows


def read_tables(city, folder):
    pair_index = {pair: index for index, pair in enumerate(city.pairs)}

    def pair(row):
        return pair_index[unprotect(row["origin"]), unprotect(row["destination"])]

    departures = np.zeros(city.desired_arrivals.shape)
    for row in read_rows(folder / "departures.csv"):
        departures[int(row["step"]), pair(row)] = float(row["vehicles"])
    splits = defaultdict(lambda: defaultdict(dict))
    for row in read_rows(folder / "splits.csv"):
        region, there = (city.region_index[unprotect(row[key])] for key in ("region", "next"))
        splits[int(row["step"])][region, pair(row)][there] = float(row["share"])
    return departures, splits
