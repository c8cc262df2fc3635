"""A change in words and tables for those who decide, for the terminal and the report alike."""

import math
from collections.abc import Callable, Sequence

from ota_lab.evaluation.gains import LATE_SECONDS, Rates, is_clear
from ota_lab.reports.caveats import caveats, source_title
from ota_lab.reports.page import render
from ota_lab.reports.score_tables import Row, counted
from ota_lab.reports.street_words import Table, link_title, vehicles

OTHER_TRAFFIC = "Other traffic"
_MOVES_NAMED, _CHANGES_TOLD = 4, 3
_LEAST_MINUTES = 0.05  # Less is printed as 0.0.


def decision_page(summary: Row, data: Row) -> str:
    schedules = summary.get("schedules", ())
    front = [[point["mean_shift_minutes"], point["saved_minutes"]] for point in summary.get("front", ())]
    listed = [[own["mean_shift_minutes"], own["saved_minutes"], *own["saved_minutes_ci95"]] for own in schedules]
    return render(
        "decision.html",
        summary=summary,
        data={**data, "front": front, "listed": listed},
        headline=headline(summary),
        caveats=caveats(summary),
        losers=losers_sentence(summary),
        tiles=_tiles(summary),
        groups=group_table(summary),
        schedules=schedule_table(summary) if len(schedules) > 1 else None,
        basis=basis_sentence(summary),
        parts=parts_sentence(summary),
        changes=changes_sentences(summary),
        late_minutes=LATE_SECONDS // 60,
    )


def headline(summary: Row) -> str:
    gain = summary["gain"]
    size = f"{abs(gain['saved_minutes']):.1f} minutes a morning"
    if summary["command"] == "report":
        before, after = (f"“{title}”" for title in summary["titles"])
        if abs(gain["saved_minutes"]) < _LEAST_MINUTES:
            return f"For the average driver, {after} is no different from {before}."
        verb = "saves" if gain["saved_minutes"] > 0 else "costs"
        doubt = ", which is within the noise" * (gain["saved_minutes_ci95"] is not None and not is_clear(gain))
        return f"Compared with {before}, {after} {verb} the average driver {size}{doubt}."
    best = summary["schedules"][0]
    if not any(best["shifts_minutes"].values()):
        return "Keep today's start times: no other schedule within the limits was found to be better."
    if not is_clear(gain):
        return f"No change is clearly worth making: the best one, to {_moves(best)}, gains no more than the noise."
    verb = "saves" if gain["saved_minutes"] > 0 else "costs"
    moves = _moves(best)
    return f"{moves[0].upper()}{moves[1:]}: that {verb} the average driver {size}."


def losers_sentence(summary: Row) -> str:
    rows = [row for row in summary["groups"] if (row["saved_minutes"] or 0) <= -_LEAST_MINUTES]
    losers = [row for row in rows if row["saved_minutes_ci95"] is None or is_clear(row)]
    losers.sort(key=lambda row: row["saved_minutes"])
    named = [f"{_name(row)} by {-row['saved_minutes']:.1f}" for row in losers[:_MOVES_NAMED]]
    more = [counted(len(losers) - len(named), "more group")] * (len(losers) > len(named))
    return f"Worse off, in minutes for each driver: {_listed(named + more)}." if losers else ""


def basis_sentence(summary: Row) -> str:
    sources = " and ".join(map(source_title, dict.fromkeys(summary["sources"])))
    before, after = summary["mornings"]
    mornings = f"{counted(before, 'morning')} before and {after} after"
    return f"{vehicles(summary['gain']['travellers'])} drivers, on {mornings}, in {sources}."


def parts_sentence(summary: Row) -> str:
    saved = summary["gain"]["saved_driving_minutes"]
    change = (
        f"{'falls' if saved > 0 else 'rises'} by {abs(saved):.1f} minutes"
        if abs(saved) >= _LEAST_MINUTES
        else "stays the same"
    )
    return f"The figures also count being early or late. Time on the road alone {change}."


def changes_sentences(summary: Row) -> list[str]:
    """The deepest changes of capacity, on each side that has any."""

    def told(change: Row) -> str:
        share = change["capacity_share"]
        state = f"at {share:.0%} of the usual capacity" if share else "closed"
        return f"{_listed([*map(link_title, change['names'])])} {state} from {change['from']} to {change['to']}"

    sides = summary["changes_by_side"]
    named = [("On both sides", sides[0])] if sides[0] == sides[1] else zip(summary["titles"], sides, strict=True)
    return [
        f"{title}: {'; '.join(map(told, changes[:_CHANGES_TOLD]))}{'; and more' * (len(changes) > _CHANGES_TOLD)}."
        for title, changes in named
        if changes
    ]


def group_table(summary: Row) -> Table:
    """With everybody first."""
    has_starts = "schedules" in summary

    starts = [summary["today_starts"], summary["schedules"][0]["starts"]] if has_starts else []

    def line(row: Row) -> list[str]:
        before, after = (row[side] or {} for side in ("before", "after"))
        start = " → ".join(dict.fromkeys(own.get(row["group"], "") for own in starts))
        return [
            _name(row),
            vehicles(row["travellers"]),
            *[start] * has_starts,
            *(
                " → ".join(text(side[key]) if side else "–" for side in (before, after))
                for key, text in (("driving_minutes", "{:.1f}".format), ("share_late", "{:.0%}".format))
            ),
            _with_interval(row["saved_minutes"], row["saved_minutes_ci95"]),
            _signed(row["saved_hours"]) if "saved_hours" in row else "–",
        ]

    header = [
        "Who",
        "Drivers",
        *["Start"] * has_starts,
        "On the road, min",
        "Late",
        "Saved each, min",
        "Saved in all, hours",
    ]
    return header, [*map(line, (summary["gain"], *summary["groups"]))]


def schedule_table(summary: Row) -> Table:
    lines = [
        [
            f"{chr(ord('A') + at)}. {_roles(own)}",
            _moves(own, 2 * _MOVES_NAMED).removeprefix("start ") + ". The streets locked" * own["gridlocked"],
            f"{own['mean_shift_minutes']:.1f}",
            _with_interval(own["saved_minutes"], own["saved_minutes_ci95"]),
        ]
        for at, own in enumerate(summary["schedules"])
    ]
    return ["Schedule", "New starts", "Mean shift, min", "Saved each, min"], lines


def totals(summary: Row) -> list[str]:
    return [f"{label}: {value} ({beside})." for label, value, beside in _tiles(summary)]


def _tiles(summary: Row) -> list[tuple[str, str, str]]:
    gain, rates = summary["gain"], summary["rates"]
    sign = -1 if gain["saved_minutes"] < 0 else 1
    word, interval = "Lost" if sign < 0 else "Saved", gain["saved_minutes_ci95"]
    hours = gain["travellers"] / 60
    money = Rates(**rates).money(hours, summary["weights"]["driving"])

    def between(text: Callable[[float], str], factor: float) -> str:
        ends = sorted(sign * factor * end for end in interval or ())
        return " to ".join(text(end).replace("-", "−") for end in ends) or "no interval"

    def priced(amount: str) -> str:
        return f"{amount} {rates['currency']}".strip()

    year = money * rates["days_per_year"]
    at_rates = f"at {priced(format(rates['value_of_time'], ',g'))} an hour and {rates['days_per_year']} days"
    return [
        (f"{word} for each driver", f"{_tenths(sign * gain['saved_minutes'])} min", between(_tenths, 1)),
        (f"{word} each morning", f"{_round(sign * gain['saved_hours'])} hours", between(_round, hours)),
        ("Drivers who are late", f"{gain['after']['share_late']:.0%}", f"{gain['before']['share_late']:.0%} before"),
        (
            f"Time {word.lower()} in a year, as money",
            priced(_round(sign * gain["saved_money_per_year"])),
            f"{between(_round, year)}; {priced(_round(sign * gain['saved_money']))} a morning, {at_rates}",
        ),
    ]


def _moves(schedule: Row, most: int = _MOVES_NAMED) -> str:
    moved = [group for group, shift in schedule["shifts_minutes"].items() if shift]
    if len(moved) > most:
        return f"move the starts of {len(moved)} of the {len(schedule['shifts_minutes'])} groups"
    return "start " + (_listed([f"{group} at {schedule['starts'][group]}" for group in moved]) or "all as today")


def _roles(schedule: Row) -> str:
    return ", ".join(schedule["roles"]).capitalize()


def _name(row: Row) -> str:
    return "Everybody" if row["group"] is None else row["group"] or OTHER_TRAFFIC


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _with_interval(minutes: float | None, interval: Sequence[float] | None) -> str:
    if minutes is None:
        return "–"
    return _signed(minutes) + (f" ± {(interval[1] - interval[0]) / 2:.1f}" if interval else "")


def _signed(value: float) -> str:
    return f"{round(value, 1) + 0.0:+,.1f}".replace("-", "−").replace("+0.0", "0.0")


def _tenths(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}"


def _round(value: float) -> str:
    """To three significant digits at most, since no more are known."""
    if abs(value) < 9.95:
        return _tenths(value)
    return f"{round(value, 2 - math.floor(math.log10(abs(value)))):,.0f}"
