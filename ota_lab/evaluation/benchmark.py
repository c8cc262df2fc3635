"""Scoring controllers on generated cities, each against its own lower bound."""

import copy
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ota_gym import draw_city
from ota_gym.model.scores import relative_gap
from ota_gym.scenario.cities import LEVELS, SPLITS, check_choice
from ota_lab.evaluation.comparison import EpisodeJob, Watcher, day_bound
from ota_lab.evaluation.controller_files import PackedFiles, pack_controller
from ota_lab.evaluation.parallel import parallel_map
from ota_lab.evaluation.regret import regret_statistics
from ota_lab.evaluation.summary import json_ready, require_above_bound

ENVIRONMENT = "OTA-Cities-v0"
Row = dict[str, Any]


@dataclass(frozen=True)
class CityJob:
    """All that a worker needs to bound one city, and to play every controller on it."""

    split: str
    number: int
    level: str
    controllers: Mapping[str, Mapping[str, Any]]
    shipments: Mapping[str, PackedFiles | None]

    def play(self) -> list[Row]:
        city = draw_city(self.split, self.number, self.level)
        bound, rows = day_bound(city, self.number), []
        # The number in the city's name is also the seed of its day.
        shown = city.replace(name=f"unseen-city-{zlib.crc32(city.desired_arrivals.tobytes())}")
        for name, settings in copy.deepcopy(self.controllers).items():
            episode = EpisodeJob(shown, name, settings, self.number, shipment=self.shipments.get(name)).play()
            require_above_bound(f"{name} on {city.name}", episode.scores.coc, bound)
            rows.append(
                {"controller": name, "city": city.name, "seed": self.number}
                | {"regions": len(city.regions), "pairs": len(city.pairs), "vehicles": city.vehicles}
                | {"coc": episode.scores.coc, "bound": bound, "regret": relative_gap(episode.scores.coc, bound)}
                | {"unserved": episode.scores.unserved, "gridlocked": episode.gridlocked}
                | {"decision_ms": 1000 * episode.seconds / city.steps}
            )
        return rows


@dataclass
class Benchmark:
    """Controllers, each with its settings, on the same cities. What has finished stays here after a Ctrl-C."""

    controllers: Mapping[str, Mapping[str, Any]]
    numbers: Sequence[int] = range(100)
    split: str = "test"
    level: str = "plain"
    _played: dict[int, list[Row]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        check_choice("split", self.split, SPLITS)
        check_choice("level", self.level, LEVELS)

    def play(self, *, jobs: int = 1, scheduler: str | None = None, watch: Watcher = lambda *_: None) -> None:
        """On `jobs` processes, or on the workers of a Dask `scheduler`. Only the times depend on which."""
        shipments = {name: pack_controller(name) for name in self.controllers} if scheduler else {}
        todo = [CityJob(self.split, number, self.level, self.controllers, shipments) for number in self.numbers]

        def keep(index: int, rows: list[Row]) -> None:
            self._played[index] = rows
            watch("cities", len(self._played), len(todo), "")

        watch("cities", 0, len(todo), "")
        parallel_map(CityJob.play, todo, jobs=jobs, scheduler=scheduler, on_finished=keep)

    @property
    def rows(self) -> list[Row]:
        """One for each city that has finished and each controller."""
        return [row for index in sorted(self._played) for row in self._played[index]]

    def summary(self) -> dict[str, Any]:
        """A row for each of the `controllers`. The first one's is repeated at the top level."""
        scores = [self._scores(name) for name in self.controllers]
        about = {"environment": ENVIRONMENT, "split": self.split, "level": self.level, "seed": self.numbers[0]}
        bound = "hindsight" if "surprises" in LEVELS[self.level] else "certified"
        return about | {"cities": len(self._played), "bound": bound, **scores[0], "controllers": scores}

    def _scores(self, name: str) -> Row:
        rows = [row for row in self.rows if row["controller"] == name]
        regrets = np.array([row["regret"] for row in rows])
        return {
            "controller": name,
            "settings": json_ready(self.controllers[name]),
            **regret_statistics(regrets),
            "worst_city": rows[int(regrets.argmax())]["city"],
            "gridlocks": sum(row["gridlocked"] for row in rows),
            "decision_ms": float(np.mean([row["decision_ms"] for row in rows])),
            "regret_by_city": regrets.tolist(),
        }
