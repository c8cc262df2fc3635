"""An equilibrium and its tolls in words and tables, for the terminal and the report alike."""

from collections.abc import Callable
from typing import Any

from ota_gym.plants.simulators import SIMULATORS
from ota_lab.reports.score_tables import Row, counted, percent
from ota_lab.reports.street_words import MINUTES, NO_GROUP, SHARE, Table, cell, cost_label, minute_columns, vehicles

NO_TOLLS, FULL_TOLLS, OWN_TOLLS = "no tolls", "full tolls", "these tolls"
_FAR_APART = 0.15

_LINES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "driving_minutes": ("Leaving to arriving, minutes", MINUTES),
    "early_minutes": ("Early, minutes", MINUTES),
    "late_minutes": ("Late, minutes", MINUTES),
    "cost_minutes": ("{cost}, without tolls", MINUTES),
    "toll_minutes": ("Tolls, as minutes", MINUTES),
    "after_latest_arrival": ("After their latest arrival", "{:,}".format),
    "relative_gap": ("Relative gap", SHARE),
    "days": ("Days of learning", "{:,}".format),
    "settled": ("Settled", lambda settled: "yes" if settled else "no"),
    "simulated_minutes": ("{cost} in {simulator}", MINUTES),
    "share_as_predicted": ("  within two minutes of our arrival", SHARE),
}
_IMPACTS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "travellers": ("Travellers", vehicles),
    "saved_minutes": ("Saved, min", MINUTES),
    "toll_minutes": ("Tolls, min", MINUTES),
    "net_minutes": ("Net gain, min", "{:+,.2f}".format),
    "share_winning": ("Winners", "{:.0%}".format),
    "share_losing": ("Losers", "{:.0%}".format),
}


def equilibrium_table(summary: Row) -> Table:
    rows, words = summary["equilibria"], {"cost": cost_label(summary), "simulator": _title(summary)}
    lines = [
        [label.format(**words), *(cell(row, key, text) for row in rows)]
        for key, (label, text) in _LINES.items()
        if any(key in row for row in rows) and (key != "toll_minutes" or len(rows) > 1)
    ]
    return ["For each traveller", *(row["name"] for row in rows)], lines


def commuter_groups(summary: Row) -> Table:
    columns = minute_columns(summary)
    lines = [
        [group["group"] or NO_GROUP, vehicles(group["travellers"]), *(MINUTES(group[key]) for key in columns)]
        for group in summary.get("groups", ())
    ]
    return ["Group", "Travellers", *columns.values()], lines


def impact_table(summary: Row) -> Table:
    """For everybody, each group, and the origins that win and lose most."""
    tolling = summary["tolling"]
    named = [
        ("Everybody", tolling["everybody"]),
        *((row["name"] or NO_GROUP, row) for row in tolling["groups"]),
        *((f"From {row['name']}", row) for row in tolling["origins"]),
    ]
    lines = [[name, *(text(row[key]) for key, (_, text) in _IMPACTS.items())] for name, row in named]
    return ["Who", *(title for title, _ in _IMPACTS.values())], lines


def equilibrium_headline(summary: Row) -> str:
    if tolling := summary["tolling"]:
        gain, before = tolling["gain_minutes"], summary["equilibria"][0]["cost_minutes"]
        change = (
            f"save commuters {percent(gain / before)} of their cost in time" if gain > 0 else "save commuters no time"
        )
        return f"The tolls {change}, and take {tolling['revenue']:,.0f} a day in money"
    return (
        f"Commuters {'settle at' if summary['settled'] else 'did not settle, and had'} trips of "
        f"{summary['driving_minutes']:.1f} minutes, and arrive {summary['early_minutes']:.1f} early and "
        f"{summary['late_minutes']:.1f} late on average"
    )


def toll_sentence(summary: Row) -> str:
    tolling = summary["tolling"]
    text = (
        f"The tolls are on {counted(tolling['links'], 'link')}, and the highest is {tolling['highest_toll']:,.2f}, "
        f"where an hour of driving is worth {tolling['value_of_time']:g}."
    )
    if len(summary["equilibria"]) > 2 and (share := tolling["share_of_full_gain"]) is not None:
        text += f" They keep {share:.0%} of the gain of the plan's full tolls." if share > 0 else ""
    return text


def equilibrium_tiles(summary: Row) -> list[tuple[str, str, str]]:
    before, tolling = summary["equilibria"][0], summary["tolling"]

    def tile(label: str, key: str, text: Callable[[float], str], beside: str) -> tuple[str, str, str]:
        return label, text(summary[key]), f"{text(before[key])} without tolls" if tolling else beside

    tiles = [
        tile("Leaving to arriving", "driving_minutes", "{:.1f} min".format, "for a trip"),
        tile(cost_label(summary), "cost_minutes", "{:,.1f}".format, "with time early or late"),
        ("Relative gap", SHARE(summary["relative_gap"]), f"after {counted(summary['days'], 'day')}"),
    ]
    if tolling:
        winning, losing = (tolling["everybody"][f"share_{side}"] for side in ("winning", "losing"))
        tiles.append(("Winners", f"{winning:.0%}", f"{losing:.0%} lose, before any refund"))
    return tiles


def unsettled_warnings(rows: list[Row]) -> list[str]:
    """For the rows of an equilibrium, or of a simulation."""
    return [
        f"the row {row['name']!r} has not settled. Its relative gap is {row['relative_gap']:.1%}, and most of the "
        f"later days cost from {' to '.join(map(MINUTES, row['cost_range_minutes']))}; give more --days, or scatter"
        for row in rows
        if row.get("settled") is False
    ]


def equilibrium_warnings(summary: Row) -> list[str]:
    texts = unsettled_warnings(summary["equilibria"])
    for row in summary["equilibria"]:
        if row["gridlocked"]:
            texts.append(f"in the row {row['name']!r} the streets locked, or trips did not end, so the cost is too low")
        elif (
            abs(row.get("simulated_minutes", row["cost_minutes"]) - row["cost_minutes"])
            > _FAR_APART * row["cost_minutes"]
        ):
            texts.append(f"in the row {row['name']!r} our queue model does not agree with {_title(summary)}")
    if summary["unchecked"]:
        texts.append(
            f"the junctions are estimates, and the cost can be far too low; give --with {summary['unchecked']}"
        )
    return [*texts, *filter(None, [summary["other_rules"]])]


def _title(summary: Row) -> str:
    return SIMULATORS[summary["simulator"]].title
