"""Every reader puts 23:59 two minutes before 00:01, however the times are written."""

import numpy as np
import pytest
from line_town import read_line

from ota_gym import InputError
from ota_gym.streets import read_travellers

WRITINGS = {
    "undated": ("14:00", "23:59", "00:01"),
    "counting on": ("14:00", "23:59", "24:01"),
    "ISO": ("2026-02-28 14:00", "2026-02-28T23:59", "2026-03-01 00:01"),
    "day first": ("31.12.2026 14:00", "31.12.2026 23:59", "01.01.2027 00:01"),
    "month first": ("3/2/2026 2:00 PM", "3/2/2026 11:59 PM", "3/3/2026 12:01 AM"),
}


def table(times):
    return "origin,destination,arrival\n" + "".join(f"1,4,{time}\n" for time in times)


def as_travellers(folder, times):
    (folder / "people.csv").write_text(table(times))
    return read_travellers(folder / "people.csv", read_line(folder / "town").street_city.streets)


def as_trips(folder, times):
    return read_line(folder, {"demand.csv": table(times)}).street_city.travellers()


def as_profile(folder, times):
    (folder / "profile.csv").write_text("\n".join(["arrival", *times]))
    return read_line(folder / "town", profile=folder / "profile.csv").street_city.travellers()


@pytest.mark.parametrize("read", [as_travellers, as_trips, as_profile])
@pytest.mark.parametrize("times", WRITINGS.values(), ids=WRITINGS)
def test_midnight_lies_between_them(tmp_path, read, times):
    assert np.unique(read(tmp_path, times[::-1]).arrival_seconds // 60).tolist() == [840, 1439, 1441]


@pytest.mark.parametrize("read", [as_travellers, as_trips])
def test_dates_overrule_the_longest_pause(tmp_path, read):
    minutes = read(tmp_path, ["2026-03-02 00:01", "2026-03-02 23:59"]).arrival_seconds // 60
    assert sorted(minutes) == [1, 1439]


@pytest.mark.parametrize("read", [as_travellers, as_trips, as_profile])
@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2026-03-02 08:00", "2026-03-03 08:00"], "spans a day or more"),
        (["2026-03-02 23:59", "2026-03-03 00:01", "08:00"], "has no date"),
    ],
)
def test_times_whose_day_is_open_are_refused(tmp_path, read, times, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, times)
