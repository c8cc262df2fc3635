"""Pictures of the city. Matplotlib is loaded with the first one."""

from __future__ import annotations

import logging
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ota_gym.envs.load_colours import load_colours
from ota_gym.model.state import OTA, TTT, State
from ota_gym.scenario import Scenario
from ota_gym.scenario.positions import region_positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture = NDArray[np.uint8]

_INCHES, _DPI = (6.4, 5.6), 100
_LONGEST_NAME = 12
_MOST_NAMES = 100


class CityView:
    """Draws states of one scenario: regions coloured by load, and boundaries as wide as their flow.

    A copy or a pickle of a view holds no figure and no window, and makes its own when it first draws.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._drawing: _Drawing | None = None
        self._window: Any = None

    def __reduce__(self) -> tuple[type[CityView], tuple[Scenario]]:
        return CityView, (self.scenario,)

    def draw(self, state: State) -> Picture:
        """[height, width, 3] in a new array."""
        if self._drawing is None:
            self._drawing = _Drawing(self.scenario)
        return self._drawing.picture(state)

    def show(self, state: State, pause_seconds: float) -> None:
        """Put the picture in a window. Without a screen, or once the user has closed it, nothing is drawn."""
        from matplotlib import pyplot

        if self._window is None:
            self._window = self._open_window(self.draw(state))
        figure = self._window.figure
        if pyplot.fignum_exists(figure.number) and figure.canvas.required_interactive_framework:
            self._window.set_data(self.draw(state))
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(pause_seconds)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
        self._drawing = self._window = None

    def _open_window(self, picture: Picture) -> Any:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=_INCHES, dpi=_DPI)
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        if figure.canvas.required_interactive_framework:
            figure.show()
        else:
            logging.getLogger(__name__).warning(
                "Matplotlib's %s backend has no window to show the city in; use render_mode='rgb_array'",
                pyplot.get_backend(),
            )
        return axes.imshow(picture)


class _Drawing:
    """A figure whose fixed parts are built once."""

    def __init__(self, scenario: Scenario) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self.scenario = scenario
        figure = Figure(figsize=_INCHES, dpi=_DPI)
        self.canvas = FigureCanvasAgg(figure)
        self._add_map(figure)
        self.title = figure.text(0.03, 0.95, "", fontsize=13, weight="bold", parse_math=False)
        self.counts = figure.text(0.03, 0.025, "", fontsize=10)

    def _add_map(self, figure: Figure) -> None:
        from matplotlib.collections import LineCollection

        network, positions = self.scenario.network, region_positions(self.scenario)
        apart = np.linalg.norm(positions[:, None] - positions, axis=2) + np.eye(len(positions))
        radius = float(np.clip(0.33 * np.quantile(apart.min(axis=1), 0.2), 0.012, 0.09))
        axes = figure.add_axes((0.02, 0.07, 0.85 * _INCHES[1] / _INCHES[0], 0.85))
        axes.set(xlim=(-0.12, 1.12), ylim=(-0.12, 1.12))
        axes.set_axis_off()
        points = radius / 1.24 * 0.85 * _INCHES[1] * 72

        # Each direction keeps to its right, so that both can be seen.
        ends = np.stack([positions[network.source], positions[network.target]], axis=1)
        along = ends[:, 1] - ends[:, 0]
        right = along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
        self.flows = LineCollection(list(ends + 0.25 * radius * right[:, None]), colors="#6b7280", zorder=1)
        self.widest = 0.4 * points
        axes.add_collection(self.flows)

        self.regions = axes.scatter(
            positions[:, 0],
            positions[:, 1],
            s=(2 * points) ** 2,
            c=np.zeros(len(positions)),
            edgecolors="#374151",
            **load_colours(float((network.jam / network.critical).max())),
        )
        bar = figure.add_axes((0.83, 0.15, 0.03, 0.7))
        figure.colorbar(self.regions, cax=bar, ticks=[0, 0.5, *range(1, 11)], label="load (1 is critical)")
        if len(positions) <= _MOST_NAMES:
            style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
            label = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8, "linewidth": 0}
            for region, (x, y) in zip(self.scenario.regions, positions, strict=True):
                axes.text(x, y, _shorten(region.name), fontsize=np.clip(points / 2, 6, 10), bbox=label, **style)

    def picture(self, state: State) -> Picture:
        scenario, network = self.scenario, self.scenario.network
        self.regions.set_array(state.accumulation / network.critical)
        self.flows.set_linewidth(0.4 + self.widest * state.crossed / network.capacity.max(initial=1e-9))
        self.title.set_text(f"{scenario.clock(state.step)}   {_shorten(scenario.name, 40)}")
        self.counts.set_text(
            f"on the road {state.accumulation.sum():,.0f}    arrived {state.arrived.sum():,.0f}    "
            f"OTA {state.vector[OTA]:,.0f}    TTT {state.vector[TTT]:,.0f}"
        )
        with warnings.catch_warnings():
            # A name in a script that the font lacks is drawn as boxes, which is no reason to warn in each frame.
            warnings.filterwarnings("ignore", message="Glyph .* missing")
            self.canvas.draw()
        return np.asarray(self.canvas.buffer_rgba())[..., :3].copy()


def _shorten(name: str, longest: int = _LONGEST_NAME) -> str:
    return name if len(name) <= longest else name[: longest - 1] + "…"
