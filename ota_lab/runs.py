"""Run folders: everything that a command played, in files that stand on their own."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jinja2 import UndefinedError

from ota_gym import InputError, Scenario, ScenarioWarning, load_scenario, save_scenario
from ota_gym.envs.copies import PlantSource, is_on_streets
from ota_gym.files import PathLike, write_csv, write_text
from ota_gym.folders import Kind, adopt, check_output, locked, replacing
from ota_gym.model.control import is_large
from ota_gym.scenario.origin import IMPORT_RECORD, MAP, read_map, write_map
from ota_lab.advice.table import ADVICE, write_advice
from ota_lab.evaluation.applied_file import APPLIED, read_applied_file, write_applied_file
from ota_lab.evaluation.applied_tables import DEPARTURES, GATES, SPLITS, write_applied_tables, write_gates_table
from ota_lab.evaluation.episodes import Episode, play_named
from ota_lab.evaluation.summary import (
    bound_fields,
    controller_row,
    describe_scenario,
    episode_row,
    json_ready,
    provenance,
    require_above_bound,
)
from ota_lab.evaluation.traces import Trace, read_traces, write_traces
from ota_lab.folders import EVENT_FILES, FORMAT, REPORT, SCENARIO, SCENARIO_FILES, SUMMARY, read_json, slug, write_json
from ota_lab.reports import run_page, sweep_page
from ota_lab.reports.basis import REGIONAL_MODEL
from ota_lab.reports.events import write_events
from ota_lab.reports.streets import CHARTS, STREET_MARK, street_page
from ota_lab.reports.sweep import map_paths

TRACES, EPISODES = "traces.npz", "episodes.csv"
EVENTS, OTHERS = "tensorboard", "others"
FRONT = "front.csv"
_TABLES = (DEPARTURES, SPLITS)
_APPLIED_FILES = (*_TABLES, APPLIED, ADVICE, GATES)
RUN = Kind(
    "run",
    "a run",
    (
        *(SUMMARY, *SCENARIO_FILES, *_APPLIED_FILES, TRACES, EPISODES, REPORT, FRONT, f"{EVENTS}/*/{EVENT_FILES}"),
        *(f"{OTHERS}/*/{name}" for name in _APPLIED_FILES),
    ),
    mark="gridlocked_episodes",
    witness=TRACES,
)
RUN_ENTRIES = RUN.entries


def write_run(
    folder: PathLike,
    scenario: Scenario,
    episodes: Mapping[str, Sequence[Episode]],
    *,
    command: str,
    main: str | None = None,
    bounds: Mapping[int, float] | None = None,
    extra: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    plant: PlantSource | None = None,
    reference: Episode | None = None,
    tables: bool = False,
    watch: Callable[[str, float, float], None] = lambda *_: None,
) -> dict[str, Any]:
    """Write a whole run folder, report included, and return its summary.

    `episodes` maps each name to what `play_episode` or `play_named` returned, on the same seeds for all.
    The `main` name, by default the one with the lowest COC, has its scores at the top of the summary and its
    departures and splits at the top of the folder. `bounds` are lower bounds on COC, by seed.
    If the episodes were played on a `plant` of your own, give it: the report's no-control day is played there too,
    unless it is given as `reference`.

    A large city's departures and splits go into applied.npz, from which `write_tables` makes the two tables. With
    `tables` they are written at once, and `watch(stage, done, total)` is told how far each has come.

    `extra` is added to the summary. The report draws a front when it has `points` (realised) and `relaxed`, both
    lists of `{beta, ota, ttt}`, `nash` (one of `points`), `anchors` (`{"ota": point, "ttt": point}`) and
    `collapsed`. Sentences under `notes` are shown with the controllers' own messages.
    """
    folder, bounds = Path(folder), bounds or {}
    check_output(folder, RUN, overwrite)
    for name, played in episodes.items() if plant is None else ():
        for episode in played:
            require_above_bound(f"{name} on seed {episode.seed}", episode.scores.coc, bounds.get(episode.seed))
    rows = {name: controller_row(scenario, name, played, bounds) for name, played in episodes.items()}
    main = main or min(rows, key=lambda name: rows[name]["coc"])
    places = _places(list(rows))
    for name, row in rows.items():
        row["folder"] = "." if name == main else f"{OTHERS}/{places[name]}"
    summary: dict[str, Any] = {
        "format": FORMAT,
        "command": command,
        "scenario": describe_scenario(scenario),
        "seed": episodes[main][0].seed,
        "seeds": [episode.seed for episode in episodes[main]],
        **{key: value for key, value in rows[main].items() if key != "folder"},
        "controllers": list(rows.values()),
        "figures_from": _whose(plant),
        **({"import": scenario.imported.for_readers()} if scenario.imported else {}),
        **(extra or {}),
        **provenance(),
    }
    traces = [played[0].trace for played in episodes.values()]
    if "no-control" not in episodes:  # The report sets every run beside it.
        reference = reference or play_named(
            scenario, "no-control", seed=summary["seed"], keep_applied=False, plant=plant
        )
        summary["reference"] = controller_row(scenario, "no-control", [reference], bounds)
        traces.append(reference.trace)
    summary = json_ready(summary)
    with replacing(folder, RUN, overwrite=overwrite) as draft:
        save_scenario(scenario, draft / SCENARIO)
        if scenario.imported:
            write_json(draft / SCENARIO / IMPORT_RECORD, {"format": FORMAT, **scenario.imported.model_dump()})
            write_map(draft / SCENARIO / MAP, scenario.imported.map_png)
        for name, (first, *_) in episodes.items():
            write_events(draft / EVENTS / places[name], scenario, first.trace)
            if first.applied is not None:
                place, applied = draft / rows[name]["folder"], (first.applied.departures, first.applied.splits)
                if tables or not is_large(scenario):
                    on_step = partial(_watch_steps, watch, name, scenario) if is_large(scenario) else None
                    write_applied_tables(place, scenario, *applied, on_step)
                if is_large(scenario):
                    write_applied_file(place / APPLIED, scenario, *applied)
                if first.trace.gates is not None and first.trace.gates.size:
                    write_gates_table(place, scenario, first.trace.gates)
                # Only a planner's departures are advice, and that is looked up by the wanted arrival.
                if "solves" in first.summary and not scenario.network.given_departures:
                    write_advice(place, scenario, first.applied, other_plant=plant is not None)
        write_traces(draft / TRACES, traces)
        _write_episodes(draft / EPISODES, scenario, episodes, bounds)
        write_text(draft / REPORT, run_page(summary, scenario, traces))
        write_json(draft / SUMMARY, summary)
    return summary


def write_tables(
    folder: PathLike, *, overwrite: bool = False, watch: Callable[[str, float, float], None] = lambda *_: None
) -> list[Path]:
    """Write departures.csv and splits.csv beside each applied.npz of a run, and return the paths of all its tables.

    They are those that `write_run` writes with `tables`. A run in a small city has its tables already, and is left as
    it is. Files of those names are replaced only with `overwrite`. `watch(stage, done, total)` is told the progress.
    """
    folder = Path(folder)
    if "controllers" not in read_json(folder / SUMMARY):
        raise InputError(f"{folder} holds no regional run; give a folder of evaluate, compare, pareto, demo or train")
    places = [folder, *sorted(folder.glob(f"{OTHERS}/*/"))]
    stored = [place for place in places if os.path.lexists(place / APPLIED)]
    taken = [place / name for place in stored for name in _TABLES if os.path.lexists(place / name)]
    if folders := [path for path in taken if path.is_dir()]:
        raise InputError(f"{folders[0]} is a folder; move it away")
    if taken and not overwrite:
        raise InputError(f"{taken[0]} already exists; give --overwrite to replace it")
    if lacking := [p for p in places if p not in stored and not all((p / name).is_file() for name in _TABLES)]:
        raise InputError(f"{lacking[0]} has neither {APPLIED} nor both tables; run the command that wrote it again")
    if stored:
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            scenario = load_scenario(folder / SCENARIO)
        # All are read first, so that a damaged one stops the call before it has written anything.
        contents = {place: read_applied_file(place / APPLIED, scenario) for place in stored}
        with locked(folder):
            for place, applied in contents.items():
                write_applied_tables(place, scenario, *applied, partial(_watch_steps, watch, str(place), scenario))
                adopt(folder, RUN, [(place / name).relative_to(folder).as_posix() for name in _TABLES])
    return [place / name for place in places for name in _TABLES]


def _watch_steps(watch: Callable[[str, float, float], None], whose: str, scenario: Scenario, step: int) -> None:
    watch(f"tables of {whose}", step, scenario.steps)


def rebuild_report(folder: PathLike) -> Path:
    """Write the report of a run, a sweep, a street plan or a simulation again, from its folder alone."""
    folder = Path(folder)
    summary = read_json(folder / SUMMARY)
    if not summary.keys() & {"controllers", "groups", STREET_MARK}:
        raise InputError(
            f"{folder} holds no results; give a folder of evaluate, compare, pareto, demo, plan, simulate or a "
            "finished sweep"
        )
    try:
        if STREET_MARK in summary:
            page = street_page(summary, read_json(folder / CHARTS))
        elif "groups" in summary:
            page = sweep_page(summary, [read_map(path) for path in map_paths(folder, summary)])
        else:
            page = run_page(summary, *_read_played(folder))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, UndefinedError) as error:
        raise InputError(
            f"{folder / SUMMARY} is damaged ({error!r}); run the command again, with --overwrite"
        ) from None
    with locked(folder):
        write_text(folder / REPORT, page)
    return folder / REPORT


def _read_played(folder: Path) -> tuple[Scenario, list[Trace]]:
    traces, scenario = read_traces(folder / TRACES), load_scenario(folder / SCENARIO)
    shapes = (scenario.steps, len(scenario.regions)), (scenario.steps, len(scenario.boundaries))
    if any((trace.accumulation.shape, trace.crossed.shape) != shapes for trace in traces):
        raise InputError(f"{folder / SCENARIO} is not the scenario that was played; run the command again")
    return scenario, traces


def _whose(plant: PlantSource | None) -> str:
    if is_on_streets(plant):
        return plant if isinstance(plant, str) else getattr(plant, "simulator", "own plant")
    return REGIONAL_MODEL if plant is None else "own plant"


def _places(names: Sequence[str]) -> dict[str, str]:
    """A distinct folder name for each controller."""
    places: dict[str, str] = {}
    for name in names:
        place = slug(name)
        while place in places.values():
            place += "-again"
        places[name] = place
    return places


def _write_episodes(
    path: Path, scenario: Scenario, episodes: Mapping[str, Sequence[Episode]], bounds: Mapping[int, float]
) -> None:
    rows = [
        {"controller": name, "seed": episode.seed}
        | episode_row(episode)
        | bound_fields(scenario, episode.scores.coc, bounds.get(episode.seed))
        for name, played in episodes.items()
        for episode in played
    ]
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, header, ([row.get(key) for key in header] for row in rows))
