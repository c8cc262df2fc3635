"""Regional controllers in closed loop on simulated streets, beside no control and the street plan.

    python benchmarks/closed_loop.py DATA WORK [CASE ...]

DATA holds the networks, as in docs/measurements.md. WORK keeps the cities, policies and played days, so a run that
is stopped goes on from there. All cases take about an hour and a half.
"""

import json
import sys
import warnings
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from streets_simulated import ota

from ota_gym import Incident, Scenario, load_scenario
from ota_gym.cores import available_cores
from ota_gym.plants.streets import StreetPlant, StreetPlants
from ota_gym.plants.streets.roster import Roster
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_lab.advice.door_to_door import load_plan
from ota_lab.calibration.fits import with_verdict
from ota_lab.evaluation.episodes import play_named
from ota_lab.evaluation.parallel import parallel_map
from ota_lab.evaluation.simulated import Simulation

# The simulator, the import, and the most that calibrated mpc may cost as a share of no control.
CASES = {
    "bologna": ("sumo", "sumo sumo-Bologna --demand-scale 1.6 --clock-start 07:00", 0.85),
    "anaheim": ("uxsim", "tntp tntp-Anaheim --demand-scale 2", 0.85),
    "grid-sumo": ("sumo", "", 0.6),
    "grid-uxsim": ("uxsim", "", 0.6),
}
LIGHT_CASES = {
    "millbrook": ("uxsim", "gmns examples/millbrook", 1.02),
    "anaheim-light": ("uxsim", "tntp tntp-Anaheim", 1.02),
    "bologna-light": ("sumo", "sumo sumo-Bologna --demand-scale 0.8 --clock-start 07:00", 1.02),
    "wildau": ("sumo", "sumo sumo-Wildau", 1.02),
}
CASES |= LIGHT_CASES
NO_CONTROL, MPC, MODEL, PLAN, POLICY, UNCALIBRATED = "no-control", "mpc", "model", "plan", "policy", "uncalibrated"
# mpc without the verdict of the calibration's trial day.
UNTRIED = "untried"
ROWS = (NO_CONTROL, MPC, UNTRIED, MODEL, PLAN, "feedback", UNCALIBRATED, POLICY)
SEEDS, MOST_MODEL_ERROR = (1, 2, 3, 4, 5), 0.25
INCIDENT_MINUTES, INCIDENT_SHARE = 30, 0.5
REHEARSED = "--rehearse", "sumo", "--rehearsals", 3


class Day(NamedTuple):
    folder: Path
    row: str
    seed: int
    incident: bool = False

    @property
    def path(self) -> Path:
        return self.folder / "days" / f"{self.row}-{self.seed}{'-incident' * self.incident}.json"


class Itineraries:
    """In place of a plant's steering: each vehicle gets its planned route, and nothing after that."""

    def __init__(self, routes: Any) -> None:
        self.routes, self.guided = routes, np.ones(len(routes.lengths), dtype=bool)

    def release(self, live: Any, vehicles: Any, seconds: Any, *_: Any) -> None:
        live.release(vehicles, seconds, self.routes.take(vehicles), self.guided[vehicles])

    def reset(self, *_: Any) -> None:
        pass

    guide = learn = reset


class PlannedStreets(StreetPlant):
    """Left without control, its drivers follow a street plan, which is so scored like any controller."""

    plan_folder: Path

    def _draw_roster(self, rng: np.random.Generator) -> Roster:
        plan, network = load_plan(self.plan_folder), self.scenario.network
        rows = Simulation(self.streets, plan.travellers, plan.weights, Path(), Path(), platoon=self.platoon).sample
        pair_of = np.zeros((len(network.jam),) * 2, dtype=np.int64)
        pair_of[network.origin, network.destination] = np.arange(len(network.origin))
        pair, leave = pair_of[self._city.trip_regions], plan.itineraries.leave_seconds
        rows = rows[np.lexsort((leave[rows], pair[rows]))]
        self._steering = Itineraries(plan.itineraries.routes.take(rows))
        return Roster(plan.travellers.take(rows), pair[rows], leave[rows], self._city.quickest.seconds[rows], rows)


def source_of(folder: Path) -> str:
    return str(folder / "imported") if CASES[folder.name][1] else "grid16-streets"


def rows_of(folder: Path) -> list[str]:
    if folder.name in LIGHT_CASES:
        return [NO_CONTROL, MPC, UNTRIED]
    left_out = (UNTRIED,) if CASES[folder.name][1] else (UNTRIED, PLAN, POLICY)
    return [row for row in ROWS if row not in left_out]


def prepare(job: tuple[Path, Path]) -> None:
    data, folder = job
    simulator, source, _ = CASES[folder.name]
    folder.mkdir(parents=True, exist_ok=True)
    kind, name, *words = source.split() or ("", "")
    files, rows = (
        (Path(__file__).resolve().parents[1] if name.startswith("examples/") else data) / name,
        rows_of(folder),
    )
    for out, command in (
        ("imported", ["import", kind, files, *words] if source else []),
        ("calibrated", ["calibrate", source_of(folder), "--with", simulator, "--jobs", 1]),
        (POLICY, ["train", "calibrated", "--no-bound"] if POLICY in rows else []),
        (PLAN, ["plan", source_of(folder), *REHEARSED * (simulator == "sumo")] if PLAN in rows else []),
    ):
        if command and not (folder / out / ("scenario.toml" if out == "imported" else "summary.json")).exists():
            ota(folder, *command, "--out", out)


def on_same_horizon(scenario: Scenario, like: Scenario) -> Scenario:
    before = round((scenario.start_seconds - like.start_seconds) % SECONDS_PER_DAY / scenario.step_seconds)
    padding = (before, like.steps - scenario.steps - before), (0, 0)
    return scenario.replace(
        start_seconds=like.start_seconds, desired_arrivals=np.pad(scenario.desired_arrivals, padding)
    )


def incident_in(scenario: Scenario) -> Incident:
    """In the region with the most road, around the time by which half want to have arrived."""
    middle = np.searchsorted(scenario.network.cumulative_desired.sum(axis=1), scenario.vehicles / 2)
    start = middle * scenario.step_seconds / 60 - INCIDENT_MINUTES / 2
    return Incident(
        earliest_minute=start,
        latest_minute=start,
        duration_minutes=INCIDENT_MINUTES,
        capacity_share=INCIDENT_SHARE,
        region=max(scenario.regions, key=lambda region: region.length_km).name,
    )


def play(day: Day) -> None:
    warnings.simplefilter("ignore")
    scenario = calibrated = load_scenario(day.folder / "calibrated")
    if day.row == UNCALIBRATED:
        scenario = on_same_horizon(load_scenario(source_of(day.folder)), calibrated)
    if day.row == UNTRIED:
        scenario = with_verdict(calibrated, too_light_vehicles=0)
    plants = StreetPlants.of(scenario, CASES[day.folder.name][0])
    # Only the plant is told of the incident.
    incidents = {"incidents": (incident_in(calibrated),) * day.incident}
    truth = scenario.replace(surprises=scenario.surprises.model_copy(update=incidents))
    plant = (PlannedStreets if day.row == PLAN else StreetPlant)(truth, plants.simulator, plants.streets)
    plant.plan_folder = day.folder / PLAN
    names = {MODEL: MPC, UNTRIED: MPC, UNCALIBRATED: MPC, PLAN: NO_CONTROL, POLICY: str(day.folder / POLICY)}
    name = names.get(day.row, day.row)
    episode = play_named(scenario, name, seed=day.seed, keep_applied=False, plant=None if day.row == MODEL else plant)
    minutes = episode.scores.coc * scenario.step_seconds / 60 / scenario.vehicles
    result = {"minutes": minutes, "gridlocked": episode.gridlocked, **episode.scores.as_dict(), **episode.streets}
    day.path.parent.mkdir(exist_ok=True)
    day.path.write_text(json.dumps(result | {"driving_minutes": episode.trips.mean_trip_minutes}))
    print(f"{day.folder.name} {day.path.stem}: {minutes:.2f}", file=sys.stderr, flush=True)


def days_of(folder: Path) -> list[Day]:
    rows = rows_of(folder)
    struck = [Day(folder, row, SEEDS[0], incident=True) for row in rows if PLAN in rows and row != MODEL]
    return [Day(folder, row, seed) for row in rows for seed in SEEDS] + struck


def show(folder: Path) -> bool:
    results = {day: json.loads(day.path.read_text()) for day in days_of(folder) if day.path.exists()}
    usual = {row: [results[day] for day in results if day.row == row and not day.incident] for row in ROWS}
    means = {row: fmean(result["minutes"] for result in played) for row, played in usual.items() if played}
    print(f"\n{folder.name}")
    print("| | COC, minutes a vehicle | over no control | worst seed | driving | own cost | gridlocks | incident |")
    for row in means:
        played, costs = usual[row], [result["minutes"] for result in usual[row]]
        worst = max(
            result["minutes"] / free["minutes"] for result, free in zip(played, usual[NO_CONTROL], strict=False)
        )
        cells = [
            *(row, f"{means[row]:.1f} ({min(costs):.1f} to {max(costs):.1f})", f"{means[row] / means[NO_CONTROL]:.2f}"),
            *(
                f"{worst:.2f}",
                *(f"{fmean(day.get(key, 0) for day in played):.1f}" for key in ("driving_minutes", "cost_minutes")),
            ),
            f"{sum(result['gridlocked'] for result in played)} of {len(played)}",
            *(
                f"{results[day]['minutes']:.1f}{' locked' * results[day]['gridlocked']}"
                for day in results
                if day.row == row and day.incident
            ),
        ]
        print(f"| {' | '.join(cells)} |")
    _, source, most = CASES[folder.name]
    is_met = means[MPC] <= most * means[NO_CONTROL]
    if folder.name in LIGHT_CASES:
        print(f"The target is {'met' if is_met else 'MISSED'}.")
        return is_met
    error = means[MODEL] / means[MPC] - 1
    if source:
        is_met &= all(ours["coc"] <= free["coc"] for ours, free in zip(usual[MPC], usual[NO_CONTROL], strict=True))
    else:
        is_met &= abs(error) <= MOST_MODEL_ERROR and not any(result["gridlocked"] for result in usual[MPC])
    print(f"The model's COC is {error:+.0%} from the simulator's. The targets are {'met' if is_met else 'MISSED'}.")
    return is_met


def main() -> None:
    data, work = (Path(word).resolve() for word in sys.argv[1:3])
    folders, jobs = [work / name for name in sys.argv[3:] or CASES], available_cores()
    parallel_map(prepare, [(data, folder) for folder in folders], jobs=jobs)
    days = [day for folder in folders for day in days_of(folder) if not day.path.exists()]
    parallel_map(play, sorted(days, key=lambda day: ROWS.index(day.row) > ROWS.index(PLAN)), jobs=jobs)
    met = [show(folder) for folder in folders]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
