"""Reports: one HTML file each, with its data, styles and scripts inside, so that it opens offline."""

from collections.abc import Mapping, Sequence
from typing import Any

from ota_gym import Scenario
from ota_lab.evaluation.traces import Trace
from ota_lab.reports import prose, score_tables
from ota_lab.reports.data import chart_data, has_coordinates
from ota_lab.reports.page import render
from ota_lab.reports.sweep import sweep_page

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
        table=score_tables.score_table(rows),
        caption=score_tables.table_caption(summary),
        messages=score_tables.messages(summary),
        front=prose.front_sentences(summary),
        controls=score_tables.describe_controls(scenario),
        surprises=score_tables.describe_surprises(scenario.surprises),
        sensors=scenario.sensors and score_tables.describe_sensors(scenario.sensors),
        import_map=scenario.imported.map_png if scenario.imported else b"",
        has_coordinates=has_coordinates(scenario),
    )
