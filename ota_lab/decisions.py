"""The report that sets two plans, equilibria or simulated days side by side."""

import math
from pathlib import Path
from typing import Any

from ota_gym.files import PathLike
from ota_gym.folders import Kind, replacing
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_lab.evaluation.gains import Rates, describe_gains
from ota_lab.folders import REPORT, SUMMARY, output_folder
from ota_lab.outcomes import Outcome, read_outcome
from ota_lab.plans import write_summary
from ota_lab.reports import caveats
from ota_lab.reports.decision_data import decision_charts
from ota_lab.reports.streets import CHARTS

COMPARISON = Kind("report", "a report", (SUMMARY, CHARTS, REPORT))


def compare_folders(
    before: PathLike,
    after: PathLike,
    out: PathLike | None = None,
    rates: Rates | None = None,
    *,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the report of what changes from one folder to another, as `ota report BEFORE AFTER` does.

    Args:
        before: The folder of a plan, an equilibrium, start times, a simulation or one of its days. A folder that holds
            several of one kind, with different seeds, counts as so many mornings.
        after: The same.
        out: Where to write. By default a new folder in runs/.
        rates: By which minutes become money.
        overwrite: Whether to replace an earlier report in `out`.

    Returns:
        What `summary.json` holds, with its folder as `out` and its page as `report`.
    """
    first, second = read_outcome(before), read_outcome(after)
    streets, titles = second.mornings[0].streets, _titles(Path(before), Path(after))
    spread = math.hypot(first.spread_minutes, second.spread_minutes)
    fields = describe_gains(first.mornings, second.mornings, rates or Rates(), spread) | {
        "titles": titles,
        "sources": [first.figures_from, second.figures_from],
        "figures_from": second.figures_from,
        "changes_by_side": [own.summary.get("changes", []) for own in (first, second)],
        "checked": all(own.summary.get("check") or own.figures_from != QueueModel.name for own in (first, second)),
        "doubts": [*_differences(first, second), *caveats.named(titles, [first.doubts, second.doubts])],
        "import": second.summary.get("import"),
    }
    charts = decision_charts(titles, first.mornings, second.mornings)
    out = None if out is None else Path(out)
    with (
        output_folder(out, "report", streets.name, kind=COMPARISON, overwrite=overwrite) as folder,
        replacing(folder, COMPARISON) as draft,
    ):
        summary = write_summary(draft, "report", None, streets, fields, charts)
    return summary | {"out": str(folder), "report": str(folder / REPORT)}


def _titles(before: Path, after: Path) -> list[str]:
    """The ends of the two paths, as far as it takes to tell them apart."""
    paths = [(path.parent if path.is_file() else path).resolve().parts for path in (before, after)]
    for count in range(1, max(map(len, paths))):
        if paths[0][-count:] != paths[1][-count:]:
            return ["/".join(parts[-count:]) for parts in paths]
    return ["before", "after"]


def _differences(first: Outcome, second: Outcome) -> list[str]:
    """Whatever else could make the two differ than the change that is meant."""
    before, after = first.mornings[0], second.mornings[0]
    counts = [morning.travellers.vehicles.sum() for morning in (before, after)]
    scatters = [own.summary.get("settings", own.summary).get("scatter_minutes", 0) for own in (first, second)]
    found = {
        f"The two have different trips: {counts[0]:,.0f} before, and {counts[1]:,.0f} after. Totals are for those "
        "after.": abs(counts[0] - counts[1]) >= max(0.5, 0.001 * counts[0]),
        "The two were made with different weights for driving, early and late. Both are scored with the first one's.": (
            before.weights != after.weights
        ),
        "The two have different scatter, which has a cost of its own.": scatters[0] != scatters[1],
    }
    return [text for text, holds in found.items() if holds]
