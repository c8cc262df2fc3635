"""Start times: against trying every schedule, on a real town in SUMO, and how long the search takes.

    python benchmarks/start_times.py exhaustive [SEED ...]
    python benchmarks/start_times.py town|speed DATA JOBS

DATA holds the networks, as in docs/measurements.md. JOBS holds town/staff.xlsx and town/other-traffic.csv, with
positions in osm-Bad-Hersfeld. The script fails if a target is missed.
"""

import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from commuters import ota

from controllers.commuters import EquilibriumSettings
from controllers.start_times.schedules import Schedules
from ota_gym.cores import available_cores
from ota_gym.plants.simulators import SIMULATORS, played_by
from ota_gym.streets import StreetCity, Streets, Travellers, load_city
from ota_gym.streets.city import save_city
from ota_gym.streets.travellers import Profile
from ota_lab.equilibria import load_equilibrium
from ota_lab.evaluation.commuting import Commuting, rough_plan
from ota_lab.evaluation.gains import difference
from ota_lab.evaluation.parallel import parallel_map
from ota_lab.evaluation.simulated import COMMUTERS, Simulation
from ota_lab.planning import stagger_city

EIGHT = 8 * 3600
BY_EYE = {"Logistics": -30, "East School": 30, "West School": 30, "Town hall": 30}
UNSEEN_SEEDS = range(101, 106)
WEIGHTS = EquilibriumSettings().weights


def random_case(seed: int) -> tuple[Streets, Travellers]:
    """Two to four groups and other traffic, from three homes over two bridges, with a choice of route."""
    rng = np.random.default_rng([seed, 30])
    links = [(home, bridge, rng.uniform(60, 300), rng.uniform(700, 1800)) for home in range(3) for bridge in (3, 4)]
    links += [(3, 5, 60, rng.uniform(300, 700)), (4, 6, 60, rng.uniform(300, 700))]
    links += [(bank, site, rng.uniform(60, 240), rng.uniform(500, 1500)) for bank in (5, 6) for site in (7, 8)]
    sizes = rng.integers(80, 220, 2 + seed % 3)
    others = int(rng.integers(0, 200))
    group = np.repeat(np.arange(len(sizes)), sizes)
    destination = np.append(rng.integers(7, 9, len(sizes))[group], rng.integers(7, 9, others))
    wanted = np.append(900 * rng.integers(-1, 2, len(sizes))[group], rng.integers(-1800, 1800, others))
    travellers = Travellers.of(rng.integers(3, size=len(wanted)), destination, EIGHT + wanted, np.ones(len(wanted)))
    names = np.append(np.array([*"ABCD"])[group], np.full(others, ""))
    return replace(Streets.from_links("random", links), simulator="queues"), replace(travellers, group=names)


def settled(simulation: Simulation, days: int | None, seed: int = 0) -> Commuting:
    plan = rough_plan(simulation, simulation.travellers, lambda *_: None)
    return Commuting(simulation, EquilibriumSettings(days=days, seed=seed, threads=1), plan, lambda *_: None)


def cost_of(job: tuple[Streets, Travellers, int, int]) -> float:
    streets, travellers, days, seed = job
    found = settled(Simulation(streets, travellers, WEIGHTS, Path(), Path()), days, seed).learn("")
    return float(found.course.cost_minutes[found.course.day >= found.course.day[-1] / 2].mean())


def exhaustive(folder: Path, seed: int) -> bool:
    """The eight best of all schedules, and ours, are played again for longer, so that no lucky one wins."""
    streets, travellers = random_case(seed)
    save_city(folder / f"{seed}", StreetCity(streets, travellers, Profile(*np.ones((3, 1)))), {})
    summary = stagger_city(folder / f"{seed}", folder / f"{seed}-starts")
    best = min(summary["schedules"], key=lambda own: own["cost_minutes"])
    ours, schedules = tuple(best["shifts_minutes"].values()), Schedules(travellers, {}, 30, 15)

    def costs(listed: list, days: int, seeds: range) -> np.ndarray:
        jobs = [(streets, schedules.applied(own), days, seed) for own in listed for seed in seeds]
        return np.reshape(parallel_map(cost_of, jobs, jobs=available_cores()), (len(listed), -1)).mean(axis=1)

    every = list(schedules)
    finalists = [every[at] for at in np.argsort(costs(every, 300, range(1)))[:8]]
    own, *others = costs([ours, *finalists], 1000, range(101, 105))
    excess = own / min(others) - 1
    print(
        f"| {seed} | {len(every)} | {summary['trials']} | {summary['today_minutes']:.2f} | {own:.2f} {ours} | "
        f"{min(others):.2f} {finalists[np.argmin(others)]} | {excess:+.2%} |",
        flush=True,
    )
    return excess <= 0.01


def import_town(folder: Path, data: Path, jobs: Path) -> None:
    tables = "--trips", jobs / "town" / "staff.xlsx", "--trips", jobs / "town" / "other-traffic.csv"
    ota(folder, "import", "osm", next((data / "osm-Bad-Hersfeld").glob("*.osm*")), *tables, "--out", "city")


def in_sumo(job: tuple[Path, dict, int]) -> tuple[list[float], list[float]]:
    """Commuters' costs, after a fit of their own. And the trips if staff aim 0 to 20 minutes early."""
    folder, shifts, number = job
    city = load_city(folder / "city")
    travellers = city.travellers()
    travellers = travellers.later_by(np.array([60.0 * shifts.get(group, 0) for group in travellers.group]))
    files = folder / "city" / "sumo", folder / f"days-{number}"
    simulation = Simulation(played_by(city.streets, "sumo"), travellers, WEIGHTS, *files, fixed=city.fixed)
    commuting = settled(simulation, 400)
    found, _ = commuting.finish("", commuting.learn(""))
    learnt, aimed = [], []
    for seed in UNSEEN_SEEDS:
        own = settled(replace(simulation, streets=found.streets), 200, seed).learn("")
        learnt.append(simulation.play([simulation.chosen(COMMUTERS, seed, own)])[0].row["cost_minutes"])
        early = np.random.default_rng(seed).uniform(0, 1200, len(travellers)) * (travellers.group != "")
        aiming = replace(simulation, travellers=travellers.later_by(-early))
        aimed.append(aiming.play([aiming.no_advice(seed)])[0].row["driving_minutes"])
    return learnt, aimed


def town(folder: Path) -> bool:
    cases: dict[str, dict] = {"today": {}, "by eye": BY_EYE}
    for name, words in (("least delay", ("--with", "sumo")), ("least delay, without --with", ())):
        summary = ota(folder, "stagger", "city", *words, "--out", "starts")
        cases[name] = min(summary["schedules"], key=lambda own: own["cost_minutes"])["shifts_minutes"]
        print(name, f"{summary['wall_seconds']:.0f} s", summary["today_minutes"], summary["schedules"], flush=True)
    jobs = [(folder, shifts, number) for number, shifts in enumerate(cases.values())]
    played = dict(zip(cases, parallel_map(in_sumo, jobs, jobs=available_cores()), strict=True))
    for name, both in played.items():
        cells = []
        for own, today in zip(both, played["today"], strict=True):
            saved, (_, high) = difference(today, own)
            cells.append(f"{statistics.mean(own):.2f} | {saved:.2f} ± {high - saved:.2f}")
        print(f"| {name} | {cases[name]} | {' | '.join(cells)} |", both)
    ours, today, by_eye = (played[name][0] for name in ("least delay", "today", "by eye"))
    return difference(today, ours)[1][0] > 0 and statistics.mean(ours) <= statistics.mean(by_eye)


def speed(folder: Path) -> bool:
    """On one core. The search is all that comes before the short list is confirmed."""
    city = load_city(folder / "city")
    times = {}
    for parts in (1, 10):
        names = np.char.add(city.trips.group, (np.arange(len(city.trips)) % parts).astype(str))
        trips = replace(city.trips, group=np.where(city.trips.group == "", "", names))
        save_city(folder / f"{parts}", replace(city, trips=trips), {})
        stages, began = {}, time.perf_counter()
        summary = stagger_city(
            folder / f"{parts}",
            folder / f"{parts}-starts",
            commuters=EquilibriumSettings(threads=1),
            watch=lambda stage, *_, stages=stages: stages.setdefault(stage, time.perf_counter()),
        )
        times[parts] = np.array([stages["short list"], time.perf_counter()]) - began
        saved = max(own["saved_minutes"] for own in summary["schedules"])
        print(f"{5 * parts} groups: search {times[parts][0]:.0f} s, all {times[parts][1]:.0f} s, saves {saved:.2f}")
    found = load_equilibrium(folder / "1-starts")
    files = folder / "city" / "sumo", folder / "days"
    chosen, naive = (Simulation(city.streets, own, WEIGHTS, *files) for own in (found.travellers, city.travellers()))
    days = {}
    for name, trial in (("commuters", chosen.chosen(COMMUTERS, 1, found)), ("just in time", naive.no_advice(1))):
        began = time.perf_counter()
        SIMULATORS["sumo"].play(trial.task)
        days[name] = time.perf_counter() - began
        print(f"A SUMO day of {name}: {days[name]:.0f} s. Search and all take {(times[1] / days[name]).round(1)} such")
    print(f"50 groups over five: {(times[10] / times[1]).round(2)}")
    return times[1][0] <= 5 * min(days.values()) and (times[10] <= 15 * times[1]).all()


def main() -> int:
    part, *words = sys.argv[1:] or sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        if part == "exhaustive":
            met = [exhaustive(Path(name), seed) for seed in map(int, words or range(9))]
            return not all(met)
        import_town(Path(name), *(Path(word).resolve() for word in words))
        return not {"town": town, "speed": speed}[part](Path(name))


if __name__ == "__main__":
    sys.exit(main())
