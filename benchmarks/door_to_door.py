"""The street planner beside the one of commit bfcb0af, on one core, with commuters' weights.

    python benchmarks/door_to_door.py DATA JOBS [town] [grid] [melun] [day] [event] [zones] [uxsim] [limits]

DATA holds the networks, as in docs/measurements.md. JOBS holds town/travellers.csv, with positions in
osm-Bad-Hersfeld, and event/guests.csv and event/home.csv, with Millbrook's zones. Each plan is made in a process of
its own, one at a time, and its seconds are the planner's own, with kernels loaded. It fails if a target is missed.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from against_commit import ROOT, unpack
from scipy import sparse
from scipy.sparse import csgraph

from controllers.itineraries import PlanSettings, plan_streets
from ota_gym.streets import Streets, Travellers, load_city

COMMIT = "bfcb0af"
COMMUTERS = {"driving_weight": 1.0, "early_weight": 0.61, "late_weight": 2.38, "threads": 1}
WEIGHT_FLAGS = "--early-weight", COMMUTERS["early_weight"], "--late-weight", COMMUTERS["late_weight"]
CITY = {"streets": 45, "travellers": 20_000, "origins": 2_000, "hours": 2}
DAY = {"streets": 142, "travellers": 100_000, "origins": 20_000, "hours": 24}


def grid(side: int, rng: np.random.Generator) -> Streets:
    """Blocks of 150 to 250 m, with every fifth street a main road."""
    links = []
    for line in range(side):
        kmh, capacity = (50, 1200) if line % 5 == 2 else (30, 500)
        for at in range(side - 1):
            for a, b in ((line * side + at, line * side + at + 1), (at * side + line, (at + 1) * side + line)):
                seconds = rng.uniform(150, 250) * 3.6 / kmh
                links += [(a, b, seconds, capacity), (b, a, seconds, capacity)]
    row, column = np.divmod(np.arange(side**2), side)
    return replace(Streets.from_links("grid", links), xy_km=0.2 * np.column_stack([column, row]))


def made_up(
    streets: int | str, travellers: int, origins: int, hours: float, peak_share: float = 0.0
) -> tuple[Streets, Travellers]:
    """On a grid with this side, or an import's streets. Homes are at any node, and work is nearer the middle.

    Wanted times rise and fall over the `hours`, except for a `peak_share` that falls into two rushes of three hours.
    """
    rng = np.random.default_rng(2027)
    network = grid(streets, rng) if isinstance(streets, int) else load_city(streets).streets
    nodes = np.arange(len(network.node_ids))
    joins = sparse.coo_matrix((network.seconds + 1, (network.tail, network.head)), (len(nodes), len(nodes)))
    part = csgraph.connected_components(joins, connection="strong")[1]
    places = nodes[part == np.bincount(part).argmax()]
    network = replace(network, places=network.node_ids[places], starts=places, ends=places)
    km = network.xy_km[places] - np.median(network.xy_km[places], axis=0)
    pull = np.exp(-3 * (km**2).sum(axis=1) / (km**2).sum(axis=1).mean())
    homes = rng.choice(len(places), min(origins, len(places)), replace=False)
    work = rng.choice(len(places), travellers, p=pull / pull.sum())
    arrival = 3600 * (12 + hours * rng.triangular(-0.5, 0, 0.5, travellers)).round(2)
    peak = 3600 * (rng.choice([8, 17], travellers) + rng.triangular(-1.5, 0, 1.5, travellers)).round(2)
    arrival = np.where(rng.random(travellers) < peak_share, peak, arrival)
    return network, Travellers.of(homes[np.arange(travellers) % len(homes)], work, arrival, np.ones(travellers))


def plan_here(case: dict[str, Any] | str, settings: dict[str, Any]) -> dict[str, Any]:
    """It uses released names only, so that it runs on either commit."""
    if isinstance(case, dict):
        (streets, travellers), fixed = made_up(**case), None
    else:
        city = load_city(case)
        streets, travellers, fixed = city.streets, city.travellers(), city.fixed
    plan = plan_streets(streets, travellers, PlanSettings(**COMMUTERS | settings), fixed=fixed)
    return {
        "seconds": plan.seconds,
        "cost": plan.cost_minutes,
        "bound": plan.lower_bound_minutes,
        "light": plan.light_minutes,
        "gap": plan.gap,
        "tolls": len(plan.tolls.link),
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "stopped_by": plan.stopped_by,
    }


@dataclass
class Version:
    name: str
    folder: Path

    def run(self, *words: object) -> dict[str, Any]:
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(self.folder)}
        command = [sys.executable, *map(str, words)]
        done = subprocess.run(command, cwd=self.folder, env=environment, check=True, stdout=subprocess.PIPE)
        return json.loads(done.stdout)

    def ota(self, *words: object) -> dict[str, Any]:
        return self.run("-m", "ota_lab.cli", *words, "--json", "--overwrite")

    def plan(self, title: str, case: dict[str, Any] | Path, **settings: object) -> dict[str, Any]:
        found = self.run(Path(__file__).resolve(), "--plan", json.dumps([case, settings], default=str))
        figures = "{seconds:.2f} | {cost:.2f} | {bound:.2f} | {gap:.2%} | {tolls} | {gigabytes:.2f} | {stopped_by}"
        print(f"| {title} | {self.name} | {figures.format(**found)} |", flush=True)
        return found


@dataclass
class Cases:
    """Each method is one part, and returns whether its targets are met."""

    data: Path
    jobs: Path
    scratch: Path
    old: Version
    new: Version

    def imported(self, name: str, *words: object) -> Path:
        """Both commits plan on the same streets, so the old one imports them."""
        if not (self.scratch / name).exists():
            self.old.ota("import", *words, "--out", self.scratch / name)
        return self.scratch / name

    def _town(self) -> Path:
        extract = next((self.data / "osm-Bad-Hersfeld").glob("*.osm*"))
        return self.imported("town", "osm", extract, "--trips", self.jobs / "town" / "travellers.csv")

    def _anaheim(self) -> Path:
        return self.imported("anaheim", "tntp", self.data / "tntp-Anaheim", "--demand-scale", 2)

    def _chicago(self) -> Path:
        return self.imported("chicago", "tntp", self.data / "tntp-Chicago-Sketch")

    def town(self) -> bool:
        old = self.old.plan("town, to 12%", self._town(), gap=0.12, time_limit=600)
        rough = self.new.plan("town, to 5%", self._town(), gap=0.05)
        self.new.plan("town", self._town())
        return rough["gap"] <= 0.05 and 20 * rough["seconds"] <= old["seconds"]

    def grid(self) -> bool:
        return self._door_to_door("a grid", CITY)

    def melun(self) -> bool:
        options = "--no-centroids", "--capacity-per", "lane"
        streets = self.imported("melun", "gmns", self.data / "gmns-Melun", *options)
        return self._door_to_door("Melun", CITY | {"streets": streets, "hours": 8})

    def _door_to_door(self, title: str, case: dict[str, Any]) -> bool:
        old, new = (version.plan(f"20,000 in {title}", case) for version in (self.old, self.new))
        crowded = case | {"travellers": 60_000}
        self.old.plan(f"60,000 in {title}, for as long", crowded, time_limit=old["seconds"])
        jam = self.new.plan(f"60,000 in {title}, to 2%", crowded, gap=0.02)
        return 8 * new["seconds"] <= old["seconds"] and jam["gap"] <= 0.02 and jam["seconds"] <= old["seconds"]

    def day(self) -> bool:
        whole = self.new.plan("a day of 100,000 on 20,164 nodes", DAY)
        fewer = self.new.plan("a tenth of the travellers", DAY | {"travellers": 10_000})
        smaller = self.new.plan("a tenth of the nodes", DAY | {"streets": 45})
        self.new.plan("half of the 100,000 in two rushes", DAY | {"peak_share": 0.5})
        self.new.plan("four travellers", DAY | {"travellers": 4})
        return whole["gigabytes"] < 4 and whole["seconds"] <= 12 * min(fewer["seconds"], smaller["seconds"])

    def event(self) -> bool:
        """The wanted times become hard limits, for which the old commit has no columns."""
        town, met = self.imported("millbrook", "gmns", ROOT / "examples" / "millbrook"), True
        for name, limit, column in (("guests", "latest_arrival", 6), ("home", "earliest_departure", 5)):
            header, *rows = (self.jobs / "event" / f"{name}.csv").read_text().splitlines()
            times = [row.rpartition(",")[2] for row in rows]
            table, out = self.scratch / f"{name}.csv", self.scratch / name
            table.write_text("\n".join([f"{header},{limit}", *map(",".join, zip(rows, times, strict=True))]))
            plan = self.new.ota("plan", town, "--travellers", table, *WEIGHT_FLAGS, "--jobs", 1, "--out", out)
            planned = [row.split(",")[column] for row in (out / "itineraries.csv").read_text().splitlines()[1:]]
            extreme = max(planned) if name == "guests" else min(planned)
            figures = "{seconds:.2f} | {cost_minutes:.2f} | {lower_bound_minutes:.2f} | {gap:.2%}".format(**plan)
            print(f"| event, {name}; {limit} {extreme} | {self.new.name} | {figures} | | | {plan['stopped_by']} |")
            met &= plan["gap"] < 0.02 and (extreme <= f"{times[0]}:00" if name == "guests" else extreme >= times[0])
        return met

    def zones(self) -> bool:
        met = True
        for title, city in (("Anaheim × 2", self._anaheim()), ("Chicago-Sketch", self._chicago())):
            old, new = (version.plan(title, city) for version in (self.old, self.new))
            met &= new["seconds"] <= old["seconds"]
        return met

    def uxsim(self) -> bool:
        """This checkout plays both plans, on the same seed."""
        met = True
        for title, city in (("Anaheim × 2", self._anaheim()), ("Chicago-Sketch", self._chicago())):
            costs = []
            for version in (self.old, self.new):
                version.ota("plan", city, *WEIGHT_FLAGS, "--out", plan := self.scratch / f"{city.name}-{version.name}")
                day = self.new.ota("simulate", plan, "--no-baselines", "--seed", 1, "--out", self.scratch / "day")
                costs.append(day["rows"][0]["cost_minutes"])
                print(f"| {title}, in UXsim | {version.name} | | {costs[-1]:.2f} | | | | | |", flush=True)
            met &= costs[1] <= costs[0]
        return met

    def limits(self) -> bool:
        """The gap is 0, so that only the time can end a search."""
        met, crowded = True, CITY | {"travellers": 60_000}
        for title, case, limits in (
            ("town", self._town(), (0.3, 2)),
            ("Anaheim × 2", self._anaheim(), (0.5, 2)),
            ("Chicago-Sketch", self._chicago(), (2, 10)),
            ("60,000", crowded, (1.5, 5, 15)),
            ("100,000 in four hours", DAY | {"hours": 4}, (15, 60, 150)),
        ):
            for seconds in limits:
                found = self.new.plan(f"{title}, within {seconds} s", case, gap=0.0, time_limit=seconds)
                met &= found["seconds"] <= 1.2 * seconds
            met &= found["tolls"] > 0 and found["bound"] > found["light"]
        return met


def main(data: str, jobs: str, *parts: str) -> None:
    print("| case | planner | seconds | cost | bound | gap | tolls | GB | stopped by |\n|---|---|" + "---:|" * 7)
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as scratch:
        unpack(COMMIT, old)
        cases = Cases(
            *(Path(path).resolve() for path in (data, jobs, scratch)), Version(COMMIT, Path(old)), Version("now", ROOT)
        )
        missed = [
            part
            for part in parts or ("town", "grid", "melun", "day", "event", "zones", "uxsim", "limits")
            if not getattr(cases, part)()
        ]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    if sys.argv[1] == "--plan":
        print(json.dumps(plan_here(*json.loads(sys.argv[2]))))
    else:
        main(*sys.argv[1:])
