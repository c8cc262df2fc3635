"""Reports: one HTML file each, with its data, styles and scripts inside, so that it opens offline."""

from collections.abc import Mapping, Sequence
from typing import Any

from controllers.experiments import wording
from controllers.experiments.report import prose
from controllers.experiments.report.data import chart_data, has_coordinates
from controllers.experiments.report.page import render
from controllers.experiments.report.sweep import sweep_page
from controllers.experiments.traces import Trace
from ota_gym import Scenario

__all__ = ["run_page", "sweep_page"]


def run_page(summary: Mapping[str, Any], scenario: Scenario, traces: Sequence[Trace]) -> str:
    """The report of evaluate, compare, pareto and demo. `traces` follow the controllers, then the reference."""
    data = chart_data(summary, scenario, traces)
    # The reference played one day, so it has no place beside means of many.
    rows = [
        *summary["controllers"],
        *([summary["reference"]] if "reference" in summary and summary["episodes"] == 1 else []),
    ]
    return render(
        "run.html",
        summary=summary,
        data=data,
        headline=prose.headline(summary),
        outcomes=prose.outcomes(summary),
        verdict=prose.verdict(summary),
        tiles=prose.tiles(summary),
        rows=rows,
        table=wording.score_table(rows),
        caption=wording.table_caption(summary),
        messages=wording.messages(summary),
        front=prose.front_sentences(summary),
        surprises=wording.describe_surprises(scenario.surprises),
        has_coordinates=has_coordinates(scenario),
    )
