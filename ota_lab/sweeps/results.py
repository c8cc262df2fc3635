"""A sweep's episodes as one tidy table, and their statistics."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ota_gym.files import write_csv, write_text
from ota_gym.folders import MANIFEST, Kind, replacing
from ota_gym.scenario.origin import write_map
from ota_lab.evaluation.summary import bound_fields, coc_statistics, json_ready, provenance
from ota_lab.folders import FORMAT, REPORT, SUMMARY, write_json
from ota_lab.reports.basis import REGIONAL_MODEL
from ota_lab.reports.sweep import CHARTS, map_paths, sweep_charts, sweep_page
from ota_lab.sweeps.grid import KEY_DIGITS, City, Player, Sweep
from ota_lab.sweeps.pictures import save_chart
from ota_lab.training.folder import TRAINING_RUN

RESULTS = "results.csv"
JOBS, POLICIES = "jobs", "policies"
RESULT_ENTRIES = (SUMMARY, RESULTS, REPORT, CHARTS)
_KEY = "[0-9a-f]" * KEY_DIGITS
SWEEP = Kind(
    "sweep",
    "a sweep",
    (SUMMARY, RESULTS, REPORT, f"{CHARTS}/coc-against-*.png", f"{CHARTS}/map-[0-9]*.png"),
    witness=f"{JOBS}/{_KEY}.json",
    growing=(
        f"{JOBS}/{_KEY}.json",
        *(f"{POLICIES}/*-{_KEY}/{name}" for name in (MANIFEST, *TRAINING_RUN.files, *TRAINING_RUN.growing)),
    ),
    if_foreign="is not a sweep's folder",
)

_AVERAGED = ("coc", "ota", "ttt", "unserved", "peak_load", "share_within_five_minutes", "seconds")


class Outcome(NamedTuple):
    """One episode. `result` is what `run_job` returned, and is empty if there is an `error`."""

    city: City
    player: Player
    seed: int
    result: Mapping[str, Any]
    bound: float | None
    error: str
    policy: str | None


def write_results(folder: Path, sweep: Sweep, outcomes: Sequence[Outcome], status: Mapping[str, Any]) -> dict[str, Any]:
    played = [outcome for outcome in outcomes if outcome.result]
    groups = itertools.groupby(played, lambda outcome: (id(outcome.city), id(outcome.player)))
    said = (f"{outcome.player.label}: {text}" for outcome in played for text in outcome.result["messages"])
    cities = [outcome.city for outcome in outcomes]
    summary = json_ready(
        {
            "format": FORMAT,
            "command": "sweep",
            "name": sweep.name,
            "seeds": list(sweep.seeds),
            "rows": len(outcomes),
            **status,
            "groups": [_group(list(members)) for _, members in groups],
            "messages": list(dict.fromkeys(said)),
            "figures_from": REGIONAL_MODEL,
            "imports": {city.label: city.scenario.imported.for_readers() for city in cities if city.scenario.imported},
            **provenance(),
        }
    )
    with replacing(folder, SWEEP, keep=SWEEP.growing) as draft:
        _write_table(draft / RESULTS, outcomes)
        for chart in sweep_charts(summary):
            save_chart(draft / CHARTS / f"{chart['file']}.png", chart)
        maps = list({city.label: city.scenario.imported.map_png for city in cities if city.scenario.imported}.values())
        for path, picture in zip(map_paths(draft, summary), maps, strict=True):
            write_map(path, picture)
        write_text(draft / REPORT, sweep_page(summary, maps))
        write_json(draft / SUMMARY, summary)
    return summary


def _values(outcome: Outcome) -> dict[str, Any]:
    """The episode's place on the grid's other axes. The prefix keeps the setting `gap` apart from the score."""
    player = outcome.player
    training = {} if player.training_seed is None else {"training_seed": player.training_seed}
    values = {**outcome.city.overrides, **{f"settings.{key}": v for key, v in player.settings.items()}, **training}
    return {key: json.dumps(v) if isinstance(v, list | dict) else v for key, v in json_ready(values).items()}


def _group(members: Sequence[Outcome]) -> dict[str, Any]:
    first, rows = members[0], [member.result["row"] for member in members]
    means = {key: fmean(row[key] for row in rows) for key in _AVERAGED}
    bounds = [member.bound for member in members if member.bound is not None]
    costs = [row["coc"] for row in rows]
    return {
        "scenario": first.city.label,
        "controller": first.player.label,
        "values": _values(first),
        "episodes": len(rows),
        **means,
        **coc_statistics(costs),
        "gridlocked_episodes": sum(row["gridlocked"] for row in rows),
        **bound_fields(first.city.scenario, means["coc"], fmean(bounds) if len(bounds) == len(rows) else None),
    }


def _write_table(path: Path, outcomes: Sequence[Outcome]) -> None:
    blocks = [
        (
            {"scenario": outcome.city.label, "controller": outcome.player.label},
            _values(outcome),
            {"seed": outcome.seed, "status": "ok" if outcome.result else "failed"},
            outcome.result.get("row", {}),
            bound_fields(outcome.city.scenario, outcome.result["row"]["coc"], outcome.bound) if outcome.result else {},
            {"policy": outcome.policy} if outcome.policy else {},
            {"error": outcome.error},
        )
        for outcome in outcomes
    ]
    header = list(dict.fromkeys(key for column in zip(*blocks, strict=True) for block in column for key in block))
    rows = ({key: value for block in row for key, value in block.items()} for row in blocks)
    write_csv(path, header or ["scenario", "controller", "seed"], ([row.get(key) for key in header] for row in rows))
