"""A run's results in plain language. Every sentence is derived from the summary."""

from collections.abc import Callable

from controllers.registry import PLANNERS
from ota_lab.reports.score_tables import Row, amount, counted, percent

# Rows lack it where departures are given, since nobody then wants a time of arrival.
_ON_TIME = "share_within_five_minutes"


def headline(summary: Row) -> str:
    if summary.get("collapsed"):
        return "There is no trade-off to make between punctuality and travel time"
    if summary.get("points"):
        return "What punctuality costs in travel time"
    baseline = _baseline(summary)
    on_time = f"{_share(summary[_ON_TIME])} of drivers are on time" if _ON_TIME in summary else _trip(summary)
    if summary["controller"] == "no-control":
        return "With no control, the city gridlocks" if _always_locks(summary) else f"With no control, {on_time}"
    if _always_locks(summary):
        return f"With {summary['controller']}, the city gridlocks"
    if baseline and _always_locks(baseline):
        return f"Left alone, the city gridlocks.\nWith {summary['controller']}, {on_time}."
    return f"With {summary['controller']}, {on_time}"


def outcomes(summary: Row) -> list[tuple[str, str]]:
    """Each controller's name, and a sentence on how drivers fare under it, from the worst to the best."""
    baseline = _baseline(summary)
    others = sorted((row for row in summary["controllers"] if row is not baseline), key=lambda row: -row["coc"])
    return [(row["controller"], _outcome(row)) for row in ([baseline] if baseline else []) + others]


def verdict(summary: Row) -> str:
    name, baseline, sentences = _spoken(summary["controller"]), _baseline(summary), []
    if baseline and summary["controller"] != "no-control" and baseline["coc"] > 0:
        change = summary["coc"] / baseline["coc"] - 1
        differs = f"{percent(abs(change))} {'more' if change > 0 else 'less'} than"
        counting = "Counting time on the road and time early or late alike" if _ON_TIME in summary else "In travel time"
        sentences.append(f"{counting}, {name} costs {differs if abs(change) >= 5e-5 else 'the same as'} no control.")
    if summary.get("gap") is not None and _trades_off(summary):
        sentences.append(
            f"By design, {name} strikes its own balance between punctuality and travel time, and does not aim at the "
            f"least total cost. That choice puts the total {percent(max(summary['gap'], 0))} above its lower bound."
        )
    elif summary.get("gap") is not None:
        sentences.append(
            f"The cost of {name} is proven to be within {percent(max(summary['gap'], 0))} of the best possible."
        )
    if summary.get("hindsight_gap") is not None:
        sentences.append(
            f"The cost of {name} is {percent(summary['hindsight_gap'])} above the hindsight bound, which knows "
            "each day's surprises in advance, as no controller can."
        )
    return " ".join(sentences)


def tiles(summary: Row) -> list[tuple[str, str, str]]:
    """The main controller's headline figures: a label, the value, and what to compare it with."""
    baseline = _baseline(summary) if summary["controller"] != "no-control" else None

    def tile(label: str, key: str, text: Callable[[float], str]) -> tuple[str, str, str]:
        return label, text(summary[key]), f"{text(baseline[key])} with no control" if baseline else ""

    found = [
        tile("On time (±5 min)", _ON_TIME, _share) if _ON_TIME in summary else tile("Peak load", "peak_load", amount),
        tile("Mean trip", "mean_trip_minutes", lambda minutes: f"{minutes:,.1f} min"),
        tile("Total cost (COC)", "coc", amount),
    ]
    if _trades_off(summary):
        return [*found, tile("Early or late (OTA)", "ota", amount)]
    for gap, bound, label in (
        ("gap", "lower_bound", "Above the lower bound"),
        ("hindsight_gap", "hindsight_bound", "Above the hindsight bound"),
    ):
        if summary.get(gap) is not None:
            return [*found, (label, percent(summary[gap]), f"the bound is {amount(summary[bound])}")]
    return [*found, tile("Unserved vehicles", "unserved", amount)]


def front_sentences(summary: Row) -> str:
    if not summary.get("points"):
        return ""
    if summary.get("collapsed"):
        point = summary.get("nash") or summary["points"][0]
        return (
            "There is no trade-off to make: the most punctual plan is also the quickest, so the front is a single "
            f"point, at OTA {amount(point['ota'])} and TTT {amount(point['ttt'])}."
        )
    anchors = summary.get("anchors") or {key: min(summary["points"], key=lambda p: p[key]) for key in ("ota", "ttt")}
    punctual, quick, nash = anchors["ota"], anchors["ttt"], summary.get("nash")
    text = (
        f"The most punctual plan cuts OTA from {amount(quick['ota'])} to {amount(punctual['ota'])}, and takes "
        f"{percent(punctual['ttt'] / quick['ttt'] - 1)} more time on the road than the quickest."
    )
    if nash:
        text += f" The Nash bargain settles at OTA {amount(nash['ota'])} and TTT {amount(nash['ttt'])}."
    return text


def _baseline(summary: Row) -> Row | None:
    """No control, if it played the same days."""
    rows = [*summary["controllers"], summary.get("reference")]
    same = (row for row in rows if row and row["episodes"] == summary["episodes"])
    return next((row for row in same if row["controller"] == "no-control"), None)


def _trades_off(summary: Row) -> bool:
    """Whether the main plan was asked for another point of the front than the least COC."""
    if summary.get("points"):
        return not summary.get("collapsed")
    choice = summary["settings"].get("trade_off", "equal")
    if summary["controller"] not in PLANNERS or choice == "equal":
        return False
    from controllers.mpc.trade_off import TradeOff  # It loads the solvers.

    weights = TradeOff.parse(choice).weights
    return weights is None or weights.ota != weights.ttt


def _spoken(name: str) -> str:
    return {"no-control": "no control", "nash": "the Nash plan"}.get(name, name)


def _always_locks(row: Row) -> bool:
    return row["gridlocked_episodes"] == row["episodes"]


def _share(share: float) -> str:
    """With a decimal near 100%, where the last few count."""
    return f"{share:.0%}" if share < 0.99 or share >= 0.9995 else f"{share:.1%}"


def _trip(row: Row) -> str:
    return f"a trip takes {row['mean_trip_minutes']:,.1f} minutes"


def _outcome(row: Row) -> str:
    opening = f"With {_spoken(row['controller'])}"
    locked, days = row["gridlocked_episodes"], row["episodes"]
    average = " on average" if days > 1 else ""
    stranded = f"{counted(round(row['unserved']), 'driver')}{average} have not arrived by the end"
    trips = _trip(row)
    if _ON_TIME in row:
        trips += f" and {_share(row[_ON_TIME])} of drivers are within five minutes of their time"
    if locked:
        when = f" on {locked} of {days} days" if days > 1 else ""
        return f"{opening}, the city gridlocks{when}, and {stranded if row['unserved'] >= 1.5 else trips}."
    return f"{opening}, {trips}{f', but {stranded}' if row['unserved'] >= 1.5 else ''}."
