"""GMNS's tables by time of day, as changes to the streets. The trips' period has its middle at about 08:00."""

import numpy as np
import pytest
from line_town import CLEAN, figures, links, read_line, short_cut

LINK_TOD = "link_id,time_day,lanes,capacity,allowed_uses,free_speed\n"
EARLY, MIDDLE, EVENING = (f"01111100_{span}" for span in ("0600_0730", "0700_0900", "1600_1800"))
TWO_LANES = {"link.csv": links(lanes=2)}
SEGMENT = "segment_id,link_id,start_lr,end_lr,lanes\n"
SEGMENT_TOD = "segment_id,time_day,lanes,r_lanes_added,capacity,allowed_uses\n"
SEGMENT_LANE = "segment_lane_id,segment_id,lane_num,allowed_uses\n"
UNUSED_SEGMENTS = ["segment.csv", "segment_lane.csv"]


def capacities(city, link):
    """In veh/h at 05:00, 06:30, 08:00 and 17:00."""
    streets = city.street_city.streets
    (own,) = np.flatnonzero(streets.link_ids == link)
    changes = streets.changes.take(streets.changes.link == own)
    shares = [changes.between(hour * 3600, hour * 3600 + 1).share.prod() for hour in (5, 6.5, 8, 17)]
    return [round(streets.capacity_veh_h[own] * share) for share in shares]


@pytest.mark.parametrize(
    ("rows", "expected", "lane_km"),
    [
        (f"12,{EARLY},1,,,", [3600, 1800, 3600, 3600], 12),
        (f"12,{MIDDLE},3,1500,,\n12,{EVENING},,,bus,", [3600, 3600, 4500, 0], 12.5),
        ("12,01111100_2200_0600,,900,,", [1800, 3600, 3600, 3600], 12),
        ("12,01111100_0900_0600,1,,,", [1800, 3600, 3600, 1800], 12),
        ("12,10000010_0600_1800,1,,,", [3600] * 4, 12),
    ],
)
def test_the_streets_follow_the_day_and_the_regions_keep_the_middle(tmp_path, rows, expected, lane_km):
    city = read_line(tmp_path, TWO_LANES | {"link_tod.csv": f"{LINK_TOD}{rows}\n"})
    assert (capacities(city, "1 2"), capacities(city, "2 1")) == (expected, [3600] * 4)
    assert (figures(city), city.statement.warnings) == ((lane_km, 3, 600), [])


def test_a_capacity_of_the_whole_link_goes_with_its_lanes(tmp_path):
    files = {
        "link.csv": links(lanes=2, capacity=3000),
        "link_tod.csv": f"{LINK_TOD}12,{EARLY},1,,,\n12,{EVENING},3,4000,,\n",
    }
    assert capacities(read_line(tmp_path, files, capacity_per="link"), "1 2") == [3000, 1500, 3000, 4000]


@pytest.mark.parametrize("closure", ["0,,,", ",0,,", ",,bus,", ",,,0"])
def test_a_link_that_is_closed_in_the_period_is_a_street_at_other_times(tmp_path, closure):
    files = {"link.csv": links(short_cut(directed=0, name="Cut")), "link_tod.csv": f"{LINK_TOD}14,{MIDDLE},{closure}\n"}
    city = read_line(tmp_path, files)
    streets = city.street_city.streets
    assert figures(city) == CLEAN
    assert capacities(city, "1 4") == capacities(city, "4 1") == [1800, 1800, 0, 1800]
    assert streets.seconds[streets.street_names == "Cut"].tolist() == pytest.approx([120, 120])


def test_a_bus_road_opens_to_cars_in_the_evening(tmp_path):
    files = {"link.csv": links(short_cut(allowed_uses="bus")), "link_tod.csv": f"{LINK_TOD}14,{EVENING},,,auto,\n"}
    assert capacities(read_line(tmp_path, files), "1 4") == [0, 0, 0, 1800]


@pytest.mark.parametrize("counted", ["", f"12,{MIDDLE},4,,,\n21,{MIDDLE},1,,,\n"], ids=["alone", "with link_tod"])
def test_tidal_and_parking_lanes_count_once(tmp_path, counted):
    files = TWO_LANES | {
        "lane.csv": "lane_id,link_id,lane_num,allowed_uses\na,12,-1,none\nb,12,3,parking\nc,21,1,all\nd,21,-1,all\n",
        "lane_tod.csv": "lane_id,time_day,lane_num,allowed_uses\n"
        f"a,{MIDDLE},-1,all\nb,{MIDDLE},3,all\nc,{MIDDLE},0,\nc,{EVENING},1,bus\nd,{EARLY},-1,none\n",
        "link_tod.csv": LINK_TOD + counted,
    }
    city = read_line(tmp_path, files)
    assert (capacities(city, "1 2"), capacities(city, "2 1")) == ([3600, 3600, 7200, 3600], [3600, 3600, 1800, 1800])
    assert not city.statement.warnings


def test_a_link_passes_what_its_narrowest_segment_does(tmp_path):
    files = TWO_LANES | {
        "segment.csv": f"{SEGMENT}a,12,200,400,\nb,23,900,1000,3\nc,34,0,100,1\n",
        "segment_tod.csv": f"{SEGMENT_TOD}a,{EARLY},,-1,1500,\na,01111100_0745_0900,3,,,\na,{EVENING},,,,bus\n",
        "segment_lane.csv": f"{SEGMENT_LANE}pocket,b,3,auto\n",
        "segment_lane_tod.csv": f"segment_lane_id,time_day,lane_num,allowed_uses\npocket,{MIDDLE},3,bus\n",
    }
    city = read_line(tmp_path, files)
    assert capacities(city, "1 2") == [3600, 1500, 3600, 0]
    assert capacities(city, "2 3") == capacities(city, "3 4") == [3600] * 4
    assert [warning.split()[0] for warning in city.statement.warnings] == UNUSED_SEGMENTS


def test_a_shoulder_widens_a_link_whose_other_segments_are_wider(tmp_path):
    files = TWO_LANES | {
        "segment.csv": f"{SEGMENT}a,12,0,300,3\nb,12,300,1000,2\n",
        "segment_lane.csv": f"{SEGMENT_LANE}shoulder,b,3,shoulder\n",
        "segment_lane_tod.csv": f"segment_lane_id,time_day,lane_num,allowed_uses\nshoulder,{EVENING},3,auto\n",
    }
    assert capacities(read_line(tmp_path, files), "1 2") == [3600, 3600, 3600, 5400]


def test_a_fault_in_a_table_that_only_streets_use_is_a_warning(tmp_path):
    city = read_line(tmp_path, {"lane_tod.csv": f"lane_id,time_day,lane_num\na,{MIDDLE},0\n"})
    (warning,) = city.statement.warnings
    assert "nothing in lane_tod.csv was used" in warning
    assert "needs the rows of lane.csv" in warning


def test_a_connector_without_a_capacity_is_closed_only_when_a_row_says_so(tmp_path):
    connector = short_cut(facility_type="connector", capacity=0)
    city = read_line(tmp_path, {"link.csv": links(connector), "link_tod.csv": f"{LINK_TOD}14,{EVENING},,,bus,\n"})
    assert np.array(city.street_city.streets.changes[1:]).T.tolist() == [[16 * 3600, 18 * 3600, 0]]


def test_a_road_with_no_lane_of_its_own_opens_when_it_gets_one(tmp_path):
    files = {"link.csv": links(short_cut(lanes=0)), "link_tod.csv": f"{LINK_TOD}14,{EVENING},2,,,\n"}
    assert capacities(read_line(tmp_path, files), "1 4") == [0, 0, 0, 3600]
