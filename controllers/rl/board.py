"""What TensorBoard shows of a training run, beside the losses that Stable-Baselines3 logs."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from stable_baselines3.common.logger import HParam, Logger, TensorBoardOutputFormat

from controllers.rl.scoring import Result
from controllers.rl.settings import TrainingSettings
from ota_gym import Scenario
from ota_gym.arrays import Floats
from ota_gym.envs.load_colours import load_colours
from ota_gym.model.scores import relative_gap

_MOST_NAMES = 20


class Board:
    """`levels` are the baselines' COC and, under `bound_name`, the bound, on the days of the evaluations."""

    def __init__(
        self, folder: Path, scenario: Scenario, settings: TrainingSettings, levels: Mapping[str, float]
    ) -> None:
        self.scenario, self.levels = scenario, levels
        output = TensorBoardOutputFormat(str(folder))
        self.logger, self._writer = Logger(None, [output]), output.writer
        lines = ["eval/coc", *(f"baselines/{name}" for name in levels if name != "no_control")]
        self._writer.add_custom_scalars({"COC": {"agent and baselines": ["Multiline", lines]}})
        flat = settings.flat() | {"hidden": str(list(settings.hidden)), "scenario": scenario.name}
        self.logger.record("hparams", HParam(flat, {"eval/best_coc": 0.0}))

    def show(self, steps: int, result: Result, best: Result, picture: bool) -> None:
        record = self.logger.record
        for name, value in result.scores.items():
            record(f"eval/{name}", value)
        record("eval/gridlocked_days", result.gridlocked_days)
        record("eval/best_coc", best.scores["coc"])
        for name, level in self.levels.items():
            record(f"baselines/{name}", level)
        if (bound := self.levels.get(bound_name(self.scenario))) is not None:
            tag = "eval/hindsight_gap" if self.scenario.surprises.any else "eval/gap"
            record(tag, relative_gap(result.scores["coc"], bound))
        if picture:
            self._writer.add_figure("eval/load", _load_figure(self.scenario, result.load), steps, close=False)
        self.logger.dump(steps)

    def show_imitation(self, round_number: int, loss: float, result: Result) -> None:
        self._writer.add_scalar("imitation/loss", loss, round_number)
        self._writer.add_scalar("imitation/coc", result.scores["coc"], round_number)

    def close(self) -> None:
        self.logger.close()


def bound_name(scenario: Scenario) -> str:
    return "hindsight_bound" if scenario.surprises.any else "lower_bound"


def _load_figure(scenario: Scenario, load: Floats) -> Figure:
    figure = Figure(figsize=(6, 3.2), dpi=90)
    axes = figure.add_axes((0.16, 0.15, 0.84, 0.8))
    extent = (0, scenario.steps * scenario.step_seconds / 60, len(scenario.regions) - 0.5, -0.5)
    colours = load_colours(float((scenario.network.jam / scenario.network.critical).max()))
    image = axes.imshow(load.T, aspect="auto", interpolation="nearest", extent=extent, **colours)
    axes.set(xlabel=f"minutes after {scenario.clock(0)}", ylabel="region")
    if len(scenario.regions) <= _MOST_NAMES:
        names = [region.name[:10] for region in scenario.regions]
        axes.set_yticks(range(len(names)), names, fontsize=7, parse_math=False)
    figure.colorbar(image, label="load (1 is critical)")
    return figure
