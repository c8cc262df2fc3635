"""An entry for each trip, as iCalendar (RFC 5545)."""

import datetime
import uuid
from typing import IO

from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_lab.exports.trips import Export
from ota_lab.reports.score_tables import counted

_END = b"END:VCALENDAR\r\n"


def write_calendar(export: Export, file: IO[bytes]) -> str:
    """Times have no zone, and so are those of the reader's own clock.

    An entry's id is the same in every export for that day, so that a new plan takes the place of the old one.
    """
    from icalendar import Calendar, Event

    calendar = Calendar()
    calendar.add("prodid", "-//ota-gym//ota export//EN")
    calendar.add("version", "2.0")
    # Entries are written one by one, since a city has very many.
    file.write(calendar.to_ical().removesuffix(_END))
    now, midnight = datetime.datetime.now(datetime.UTC), datetime.datetime.combine(export.day, datetime.time())
    morning, seen = export.morning, dict[tuple[str, str], int]()
    # A plan that meets buses after midnight counts from the day before.
    midnight -= datetime.timedelta(days=morning.travellers.arrival_seconds.min() // SECONDS_PER_DAY)
    for trip in export.trips():
        who = trip.traveller, trip.group
        seen[who] = seen.get(who, 0) + 1
        lines = [
            f"Leave {trip.origin} at {format_clock(trip.leave)}, and expect to arrive at {format_clock(trip.arrive)}.",
            f"You want to be there at {format_clock(trip.wanted)}.",
            trip.way and f"By way of {trip.way}.",
            trip.vehicles > 1.5 and f"This is for {trip.vehicles:.0f} vehicles.",
            export.credit,
        ]
        event = Event()
        event.add("uid", str(uuid.uuid5(uuid.NAMESPACE_OID, repr((morning.streets.name, export.day, who, seen[who])))))
        event.add("dtstamp", now)
        event.add("dtstart", midnight + datetime.timedelta(seconds=trip.leave))
        if trip.arrive > trip.leave:
            event.add("dtend", midnight + datetime.timedelta(seconds=trip.arrive))
        event.add("summary", f"{trip.traveller}: leave for {trip.group or trip.destination}")
        event.add("location", trip.destination)
        event.add("description", "\n".join(line for line in lines if line))
        file.write(event.to_ical())
    file.write(_END)
    return f"{counted(len(export.rows), 'trip')} on {export.day}"
