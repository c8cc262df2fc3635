"""The work behind evaluate, compare and demo."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ota_gym import InputError, Scenario, load_scenario
from ota_gym.envs.copies import PlantSource, scenario_for
from ota_gym.plants.simulators import SIMULATORS
from ota_lab.cli.console import progress, say, show_table
from ota_lab.cli.options import output_folder
from ota_lab.evaluation.applied_file import APPLIED
from ota_lab.evaluation.applied_tables import SPLITS
from ota_lab.evaluation.comparison import Evaluation
from ota_lab.folders import SUMMARY
from ota_lab.reports.basis import REGIONAL_MODEL, basis_lines
from ota_lab.reports.score_tables import messages, score_table, table_caption
from ota_lab.runs import REPORT, RUN, write_run

_MESSAGES_SHOWN = 8


def on_plant(source: str, name: str | None, bound: bool | None) -> tuple[Scenario, PlantSource | None]:
    """The scenario as its controllers are to see it, and the plant that `--plant` names."""
    scenario = load_scenario(source)
    if name is None or name.lower() == "regional":
        return scenario, None
    from ota_gym.plants.streets import StreetPlants

    if name.lower() not in SIMULATORS:
        raise InputError(f"--plant {name} is unknown; give regional, {' or '.join(SIMULATORS)}")
    if bound:
        raise InputError("the regional model's bound does not hold in a simulator; leave out --bound")
    plants = StreetPlants.of(scenario, name)
    return scenario_for(scenario, plants), plants


def play_and_write(
    command: str,
    evaluation: Evaluation,
    *,
    bound: bool,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    tables: bool = False,
) -> dict[str, Any]:
    """Play, write the run folder and show the scores. After Ctrl-C, what has finished is written."""
    scenario, extra = evaluation.scenario, {}
    with (
        output_folder(out, command, scenario.name, kind=RUN, overwrite=overwrite) as folder,
        progress() as evaluation.watch,
    ):
        try:
            evaluation.play()
            if bound:
                evaluation.bound()
        except KeyboardInterrupt:
            if (
                not evaluation.episodes
                or (folder / SUMMARY).exists()
                or (evaluation.plant and not evaluation.reference)
            ):
                raise  # Half a run must not replace a whole one.
            extra = {"interrupted": True, "notes": ["Stopped early: this holds only what had finished."]}
        evaluation.watch("run folder", 0, 1, "")
        episodes, bounds = evaluation.episodes, evaluation.bounds
        summary = write_run(
            folder,
            scenario,
            episodes,
            command=command,
            bounds=bounds,
            extra=extra,
            overwrite=overwrite,
            plant=evaluation.plant,
            reference=evaluation.reference,
            tables=tables,
            watch=lambda stage, done, total: evaluation.watch(stage, done, total, ""),
        )
    show_run(summary, folder, as_json=as_json)
    return summary | {"out": str(folder)}


def show_run(summary: Mapping[str, Any], folder: Path, *, as_json: bool = False) -> None:
    """The score table, the messages and where the run is. With `as_json`, only the messages."""
    if not as_json:
        rows = summary["controllers"]
        say()
        show_table([summary["scenario"]["name"], *(row["controller"] for row in rows)], score_table(rows))
        say()
        say(table_caption(summary).replace(". ", ".\n"))
        for line in basis_lines(summary) if "import" in summary or summary["figures_from"] != REGIONAL_MODEL else ():
            say(line)
    said = messages(summary)
    for message in said[:_MESSAGES_SHOWN]:
        say(message)
    if len(said) > _MESSAGES_SHOWN:
        say(f"{len(said) - _MESSAGES_SHOWN} more messages are in the report.")
    mention_tables(folder)
    if not as_json:
        say(f"Report: {folder / REPORT}")


def mention_tables(folder: Path) -> None:
    """Say where a large city's tables are, if they have not been written."""
    if (folder / APPLIED).exists() and not (folder / SPLITS).exists():
        command = shlex.join(["ota", "tables", str(folder)])
        say(f"The city is large, so its departures and splits are in {APPLIED}. To write them as CSV: {command}")
