"""What a figure rests on: whose figure it is, and what the import assumed."""

from ota_gym.plants.simulators import SIMULATORS
from ota_gym.streets.itineraries import NO_GAIN
from ota_lab.reports.score_tables import Row, counted

REGIONAL_MODEL = "regional model"
STREET_MODEL = "street model"
NO_BETTER = "No plan beat no advice, so do not give this advice out."
AS_USUAL = "No plan clearly beat no advice, so the advice is to leave and drive as usual."
_SOURCES = {
    REGIONAL_MODEL: "These figures are the regional model's own. No simulator has checked them.",
    STREET_MODEL: "These figures are the plan's own, for streets without queues. No simulator has checked them.",
    "own plant": "These figures are from the plant that the run was given.",
    **{
        name: f"These figures are from the {simulator.title} simulator."
        if simulator.is_independent
        else f"These figures are from {simulator.title}. No independent simulator has checked them."
        for name, simulator in SIMULATORS.items()
    },
}


def is_as_usual(summary: Row) -> bool:
    return summary.get("stopped_by") == NO_GAIN


def source_sentence(summary: Row) -> str:
    """Whose figures a summary holds, and how a plan or an equilibrium fared in a simulator."""
    if check := summary.get("check"):
        ours, title = SIMULATORS[summary["figures_from"]].title, SIMULATORS[check["simulator"]].title
        return (
            f"These figures are from {ours}. In {title}, the cost for a traveller was {check['simulated_minutes']:.2f}."
        )
    rehearsal = summary.get("rehearsal")
    if not rehearsal or rehearsal["simulated_minutes"] is None:
        return _SOURCES[summary.get("figures_from", REGIONAL_MODEL)]
    cost, baseline = rehearsal["simulated_minutes"], rehearsal["no_advice_minutes"]
    title = SIMULATORS[rehearsal["simulator"]].title
    if is_as_usual(summary):
        return f"{AS_USUAL} The cost is that of such a day in {title}."
    text = f"These figures are the plan's own. Rehearsed in {title}, its cost for a traveller was {cost:.2f}"
    if baseline is None:
        return f"{text}."
    if rehearsal.get("no_advice_given_up"):
        return f"{text}. With no advice the streets locked."
    # Only plans that an earlier version stored were kept though they lost.
    return f"{text}, against {baseline:.2f} with no advice.{'' if rehearsal['beats_no_advice'] else f' {NO_BETTER}'}"


def basis_lines(summary: Row, *, in_full: bool = False) -> list[str]:
    """For the terminal. The import's warnings are always given, and its assumptions `in_full` or by their number."""
    notes = summary.get("import")
    lines = [source_sentence(summary)]
    if not notes:
        return lines
    lines += [f"The import warned: {warning}" for warning in notes["warnings"]]
    if not in_full:
        return [
            *lines,
            f"They rest on the import's {counted(len(notes['assumptions']), 'assumption')}, which the report lists.",
        ]
    return [*lines, "The import assumed:", *(f"  {item['text']}" for item in notes["assumptions"])]


def brief_basis(summary: Row) -> str:
    """For a traveller. The import's warnings can name other people, so they are only counted."""
    if not (notes := summary.get("import")):
        return source_sentence(summary)
    warnings = f" and {counted(len(notes['warnings']), 'warning')}" * bool(notes["warnings"])
    assumptions = counted(len(notes["assumptions"]), "assumption")
    return f"{source_sentence(summary)} The report lists the import's {assumptions}{warnings}."
