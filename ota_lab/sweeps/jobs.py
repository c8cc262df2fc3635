"""A sweep's three kinds of job. Each carries its inputs and returns its outputs, so workers need no shared disk."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers.registry import PLANNERS
from ota_gym import Scenario
from ota_lab.evaluation.comparison import EpisodeJob, day_bound
from ota_lab.evaluation.controller_files import pack_folder
from ota_lab.evaluation.summary import episode_row, json_ready, said_by


@dataclass(frozen=True)
class BoundJob:
    scenario: Scenario
    seed: int


@dataclass(frozen=True)
class TrainingJob:
    scenario: Scenario
    settings: Mapping[str, Any]
    seed: int


Job = EpisodeJob | BoundJob | TrainingJob


def run_job(job: Job) -> dict[str, Any]:
    """JSON-ready values, or for a training job the files of its run folder."""
    if isinstance(job, BoundJob):
        return {"bound": float(day_bound(job.scenario, job.seed))}
    if isinstance(job, TrainingJob):
        return _train(job)
    episode = job.play()
    is_certified = job.controller in PLANNERS and not job.scenario.surprises.any
    return json_ready(
        {
            "row": episode_row(episode) | {"failed_solves": episode.summary.get("failed_solves")},
            "bound": episode.summary.get("lower_bound") if is_certified else None,
            "messages": said_by(episode.summary),
        }
    )


def _train(job: TrainingJob) -> dict[str, bytes]:
    from controllers.rl import default_settings
    from ota_lab.training.run import train

    with tempfile.TemporaryDirectory(prefix="ota-training-") as folder:
        train(job.scenario, default_settings(job.scenario, seed=job.seed, **job.settings), Path(folder))
        return pack_folder(Path(folder))
