"""What could change a decision, in words for those who take it."""

from collections.abc import Sequence

from ota_gym.plants.simulators import SIMULATORS
from ota_lab.evaluation.gains import is_clear
from ota_lab.reports.basis import STREET_MODEL, is_as_usual
from ota_lab.reports.score_tables import Row


def doubts_of(run: Row) -> list[str]:
    """Of one run, from its summary or from a simulated day's row."""
    found = {
        "The streets locked, or some trips never ended, so the real delay is longer.": run.get("gridlocked"),
        "Drivers found no steady habits, so mornings can differ widely.": run.get("settled") is False,
        "What the junctions pass is only estimated, so the queues may be far longer or shorter.": run.get("unchecked"),
        "Drivers pay tolls, which are not counted here.": run.get("toll_minutes"),
        "No plan beat going as usual, and its queues are not known.": is_as_usual(run),
        "It was stopped early.": run.get("interrupted"),
    }
    texts = [text for text, holds in found.items() if holds]
    if check := run.get("check"):
        texts.append(
            f"Our queue model gives a cost of {check['cost_minutes']:.1f} minutes, where one morning in "
            f"{SIMULATORS[check['simulator']].title} gave {check['simulated_minutes']:.1f}."
        )
    return texts


def named(titles: Sequence[str], doubts: Sequence[list[str]]) -> list[str]:
    """Those of two sides. One that only one side has begins with its title."""
    shared = [text for text in doubts[0] if text in doubts[1]]
    own = [
        f"{title}: {text}" for title, side in zip(titles, doubts, strict=True) for text in side if text not in shared
    ]
    return shared + own


def caveats(summary: Row) -> list[str]:
    """Those that stand beside the answer."""
    texts, gain = [], summary["gain"]
    if gain["saved_minutes_ci95"] is None:
        texts.append("Each side is a single simulated morning, so the difference may be chance.")
    elif not is_clear(gain) and (
        summary["command"] == "report" or any(summary["schedules"][0]["shifts_minutes"].values())
    ):
        texts.append("The difference is within the noise: mornings differ by as much without any change.")
    sources = [*dict.fromkeys(summary["sources"])]
    if len(sources) > 1:
        texts.append(f"The two come from different models, {' and '.join(map(source_title, sources))}.")
    if STREET_MODEL in sources:
        texts.append("A plan's figures are its own promise. They hold only if all follow it, and then nobody queues.")
    elif not summary.get("checked") and not all(SIMULATORS[name].is_independent for name in sources):
        texts.append("No independent simulator has checked the figures of our own queue model.")
    return texts + summary["doubts"]


def source_title(name: str) -> str:
    if name == STREET_MODEL:
        return "the planner's model"
    simulator = SIMULATORS[name]
    return f"the {simulator.title} traffic simulator" if simulator.is_independent else simulator.title
