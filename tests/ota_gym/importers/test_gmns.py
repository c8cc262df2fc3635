"""GMNS and its dialects: what could change a city is understood, or else named with the option that settles it."""

import re

import pytest
from cities import ROOT
from line_town import CLEAN, PLACES, figures, links, nodes, read_line, short_cut

from ota_gym import InputError
from ota_gym.importers import ImportOptions, import_city

WITH_CUT, MPH = (9, 2, 600), (6, 3.73, 600)
NO_ZONES = nodes(lambda node: {"zone_id": "NaN"})
TWO_ZONES = {"node.csv": NO_ZONES, "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,600\n"}
TOD = "link_id,time_day,timeday_id,lanes,allowed_uses,free_speed\n"


def square(node):
    x, y = PLACES[node]
    return f'"POLYGON (({x - 1e-3} {y - 1e-3}, {x + 1e-3} {y - 1e-3}, {x + 1e-3} {y + 1e-3}, {x - 1e-3} {y + 1e-3}))"'


def cut(**columns):
    return {"link.csv": links(short_cut(**columns))}


def one_row_each(**columns):
    return "".join(row for row in links(**columns).splitlines(keepends=True) if not re.match('"(21|32|43)', row))


UNDERSTOOD = {
    "clean": ({}, CLEAN),
    **{
        f"uses {uses}": (cut(allowed_uses=uses), CLEAN)
        for uses in ("parking", "shoulder", "light_rail", "WALK, BIKE", "bus|tram", "truck", "['walk', 'bike']", "none")
    },
    **{
        f"uses {uses}": (cut(allowed_uses=uses), WITH_CUT)
        for uses in ("ALL", "auto;bike", "sov, hov2", "auto bike", "NaN", "car,hovercraft")
    },
    **{
        f"type {kind}": (cut(facility_type=kind), CLEAN)
        for kind in ("tram", "light_rail", "ferry", "BIKEWAY", "shared use path", "construction", "busway")
    },
    **{
        f"type {kind}": (cut(facility_type=kind), WITH_CUT)
        for kind in ("freeway connector", "arterial with bike lane", "Foothill road")
    },
    "centroid connector": (cut(facility_type="centroid_connector"), (6, 0, 600)),
    "groups in groups": (
        cut(allowed_uses="slow") | {"use_group.csv": 'use_group,uses\nslow,"soft,bus,slow"\nsoft,"walk,bike"\n'},
        CLEAN,
    ),
    "a group that redefines all": (
        cut(allowed_uses="all") | {"use_group.csv": 'use_group,uses\nall,"walk,bike"\n'},
        CLEAN,
    ),
    "a use that is defined": (
        cut(allowed_uses="skate") | {"use_definition.csv": "use,persons_per_vehicle,pce\nskate,1,0\n"},
        CLEAN,
    ),
    "numbered types": (cut(link_type=7) | {"link_type.csv": "link_type,link_type_name,type_code\n7,Subway,\n"}, CLEAN),
    "a shapefile's headings": (
        {"link.csv": links(short_cut(allowed_us="walk")).replace("from_node_id", "from_node_")},
        CLEAN,
    ),
    "num_lanes": ({"link.csv": links(lanes=None, num_lanes=2)}, (12, 3, 600)),
    "a bus lane": (
        {
            "link.csv": links(lanes=2),
            "lane.csv": "link_id,lane_num,allowed_uses\n12,1,all\n12,2,bus\n21,2,bus\n23,3,parking\n",
        },
        (10, 3, 600),
    ),
    "lanes only in their table": (
        {
            "link.csv": links(each=lambda a, b: {"lanes": "" if a == 1 else 1}),
            "lane.csv": "link_id,lane_num,allowed_uses\n12,-1,all\n12,1,\n12,2,all\n12,3,bike\n",
        },
        (7, 3, 600),
    ),
    "only bus lanes": (cut() | {"lane.csv": "link_id,lane_num,allowed_uses\n14,1,bus\n"}, CLEAN),
    "closed in the morning": (cut() | {"link_tod.csv": f"{TOD}14,01111100_0600_1000,,,bus,\n"}, CLEAN),
    "closed at other times": (
        cut() | {"link_tod.csv": f"{TOD}14,10000010_0600_1000,,0,,\n14,11111111_1500_1900,,0,,\n"},
        WITH_CUT,
    ),
    "a set of times": (
        {
            "link_tod.csv": f"{TOD}12,,peak,3,,30\n",
            "time_set_definitions.csv": "timeday_id,monday,sunday,start_time,end_time\npeak,1,0,06:00,10:00\n",
        },
        (8, 4, 600),
    ),
    "an empty side table": ({"segment.csv": "segment_id,link_id,lanes\n", "lane.csv": "lane_id,link_id\n"}, CLEAN),
    "dir_flag 0 for no geometry": (
        {"link.csv": links(short_cut(directed="", dir_flag=0), directed="", dir_flag=0)},
        WITH_CUT,
    ),
    "dir_flag 0 for two-way": ({"link.csv": one_row_each(directed=None, dir_flag=0)}, CLEAN),
    "dir_flag -1 for the geometry": ({"link.csv": links(directed=None, each=lambda a, b: {"dir_flag": b - a})}, CLEAN),
    "dir_flag -1 for travel": (
        {
            "link.csv": links(
                directed=None, each=lambda a, b: {"dir_flag": b - a, "from_node_id": min(a, b), "to_node_id": max(a, b)}
            )
        },
        CLEAN,
    ),
    "units in headings": ({"link.csv": links(length=None, free_speed=None, length_km=1, speed_mph=30)}, MPH),
    "units in cells": (
        {"link.csv": links(each=lambda a, b: {"length": "1 km" if a == 1 else "1000m", "free_speed": "30mph"})},
        MPH,
    ),
    "one sign in mph": (
        {"link.csv": links(each=lambda a, b: {"free_speed": 30, "free_speed_raw": "30 mph"} if a == 1 else {})},
        (6, 3.24, 600),
    ),
    "a sign that was converted": ({"link.csv": links(free_speed=48.28, free_speed_raw="30 mph")}, MPH),
    "times that show mph": ({"link.csv": links(free_speed=30, vdf_fftt=1.243)}, MPH),
    "DTALite's units": (
        {"link.csv": links(free_speed=30), "settings.csv": "section,key,value\n,length_unit,meter\n,speed_unit,mph\n"},
        MPH,
    ),
    "units down the side": ({"link.csv": links(free_speed=30), "config.csv": "long_length,m\nspeed,mph\n"}, MPH),
    "lengths from shapes": (
        {
            "link.csv": links(
                length=None,
                each=lambda a, b: {
                    "geometry": f"LINESTRING (10.1 {PLACES[a][1]}, 10.1 "
                    f"{PLACES[b][1] + (b - a) * 0.0009}, 10.1 {PLACES[b][1]})"
                },
            )
        },
        (7.21, 3.6, 600),
    ),
    "capacity by lane": ({"link.csv": links(each=lambda a, b: {"lanes": min(a, b)})}, (12, 3, 600)),
    "capacity by link": (
        {"link.csv": links(each=lambda a, b: {"lanes": min(a, b), "capacity": 600 * min(a, b)})},
        (4, 3, 600),
    ),
    "a heading that says by link": ({"link.csv": links(lanes=2, capacity=None, link_capacity=1800)}, CLEAN),
    "VDF_cap shows by link": ({"link.csv": links(lanes=2, VDF_cap1=1800)}, CLEAN),
    "NaN is no zone": ({"node.csv": nodes(lambda node: {"zone_id": "NaN"} if node in (2, 3) else {})}, CLEAN),
    "zones by boundary": (TWO_ZONES | {"zone.csv": f"zone_id,boundary\n1,{square(1)}\n2,{square(4)}\n"}, CLEAN),
    "zones by centroid": (
        TWO_ZONES | {"zone.csv": "zone_id,centroid\n1,POINT (10.102 50.099)\n2,POINT (10.1 50.126)\n"},
        CLEAN,
    ),
    "zones by access nodes": (TWO_ZONES | {"zone.csv": "zone_id,access_node_vector\n1,1;\n2,4;\n"}, CLEAN),
    "zones by location": (
        TWO_ZONES | {"location.csv": "loc_id,link_id,ref_node_id,zone_id\n1,12,1,1\n2,43,4,2\n"},
        CLEAN,
    ),
    "super zones": (
        {"zone.csv": "zone_id,super_zone\n1,S\n4,N\n", "demand.csv": "o_zone_id,d_zone_id,volume\nS,N,600\n"},
        CLEAN,
    ),
    "points for coordinates": (
        {"node.csv": nodes(lambda n: {"x_coord": None, "y_coord": None, "geometry": f"POINT (10.1 {PLACES[n][1]})"})},
        CLEAN,
    ),
    "columns that do not matter": (
        {
            "link.csv": links(
                name="Lane End",
                bike_facility="none",
                parking="parallel",
                grade=2,
                group="a, b",
                VDF_alpha1=0.15,
                from_biway=1,
                lane_width=3,
            )
        },
        CLEAN,
    ),
}


@pytest.mark.parametrize("quirk", UNDERSTOOD)
def test_it_is_understood_without_a_warning(tmp_path, quirk):
    files, right = UNDERSTOOD[quirk]
    city = read_line(tmp_path, files)
    assert (figures(city), city.statement.warnings) == (right, [])


# The files, the words of the message, the options that settle it, and the figures then.
NAMED = {
    "lanes": (
        {"link.csv": links(lanes=None, Fahrstreifen=2)},
        "--column lanes=Fahrstreifen",
        {"column": ["lanes=Fahrstreifen"]},
        (12, 3, 600),
    ),
    "a misspelling": (
        {"link.csv": links(lanes=None, lames=2)},
        "--column lanes=lames",
        {"column": ["lanes=lames"]},
        (12, 3, 600),
    ),
    "lanes by direction": ({"link.csv": links(BA_LANES=2)}, "--ignore BA_LANES", {"ignore": ["BA_LANES"]}, CLEAN),
    "another period's capacity": ({"link.csv": links(VDF_cap2=900)}, "'VDF_cap2'", {"ignore": ["vdf_cap2"]}, CLEAN),
    "uses by their values": (
        {"link.csv": links(short_cut(x="walk"), x="auto")},
        "--column allowed_uses=x",
        {"column": ["allowed_uses=x"]},
        CLEAN,
    ),
    "types by their values": (
        {"link.csv": links(short_cut(art="footway"), art="primary")},
        "facility_type=art",
        {"column": ["facility_type=art"]},
        CLEAN,
    ),
    "oneway": (
        {"link.csv": links(directed=None, oneway="yes")},
        "--column directed=oneway",
        {"column": ["directed=oneway"]},
        CLEAN,
    ),
    "zones": (
        {"node.csv": nodes(lambda n: {"zone_id": None, "TAZ2020": min(5 - n, 3)})},
        "zone_id=TAZ2020",
        {"ignore": ["TAZ2020"]},
        CLEAN,
    ),
    "a lane for car pools": (cut(allowed_uses="hov3"), "--other-use hov3", {"other_use": ["hov3"]}, CLEAN),
    "a bare type": (
        cut(facility_type="gondola", lanes="", capacity=""),
        "--other-use gondola",
        {"other_use": ["gondola"]},
        CLEAN,
    ),
    "segments": (
        {"segment.csv": "segment_id,link_id,lanes\n1,12,0\n"},
        "--ignore segment.csv",
        {"ignore": ["segment.csv"]},
        CLEAN,
    ),
    "an empty file": ({"use_group.csv": ""}, "use_group.csv is empty", {"ignore": ["use_group.csv"]}, CLEAN),
    "many blanks": (
        {"link.csv": links(each=lambda a, b: {"free_speed": ""} if a < b else {})},
        "50% of the roads",
        {"ignore": ["speed"]},
        CLEAN,
    ),
    "movements": ({"movement.csv": "mvmt_id,node_id\n1,2\n"}, "turns", {"ignore": ["movement.csv"]}, CLEAN),
    "a speed within the period": (
        {"link_tod.csv": f"{TOD}12,01111100_0830_1000,,2,,30\n"},
        "only a part of the trips' period",
        {"period": ["08:45-09:30"]},
        (7, 4, 600),
    ),
    "undirected twice": ({"link.csv": links(directed="false")}, "count twice", {"ignore": ["directed"]}, (12, 3, 600)),
    "speeds like mph": (
        {"link.csv": links(each=lambda a, b: {"free_speed": 25 if a < b else 45})},
        "--speed-unit",
        {"speed_unit": "mph"},
        (6, 4.47, 600),
    ),
    "times against speeds": ({"link.csv": links(vdf_fftt=5)}, "--time-unit", {"time_unit": "min"}, (6, 15, 600)),
    "a day's capacity": ({"link.csv": links(capacity=18000)}, "may be a day's", {"capacity_scale": 0.1}, CLEAN),
}
STOPS = {
    "an unknown use": (
        cut(allowed_uses="zeppelin"),
        "line 8: allowed_uses 'zeppelin' .* --car-use",
        {"car_use": ["Zeppelin"]},
        WITH_CUT,
    ),
    "dir_flag 0": (
        {"link.csv": one_row_each(directed="", dir_flag=0)},
        "--dir-flag travel or geometry",
        {"dir_flag": "travel"},
        CLEAN,
    ),
    "some cells with units": (
        {"link.csv": links(each=lambda a, b: {"free_speed": "30 mph"} if a == 1 else {})},
        "line 3: free_speed '60' has no unit",
        {"speed_unit": "km/h"},
        (6, 3.24, 600),
    ),
    "an unknown unit": (
        {"config.csv": "long_length,speed\nfurlong,kph\n"},
        "config.csv.*'furlong'",
        {"length_unit": "m"},
        CLEAN,
    ),
    "mph beside metres or feet": (
        {"link.csv": links(free_speed="30 mph"), "node.csv": "node_id,zone_id\n1,1\n2,\n3,\n4,4\n"},
        "--length-unit m or ft",
        {"length_unit": "m"},
        MPH,
    ),
    "capacities between the readings": (
        {"link.csv": links(each=lambda a, b: {"lanes": 2, "capacity": 1800} if a + b == 3 else {"capacity": 1260})},
        "--capacity-per",
        {"capacity_per": "link"},
        (4.8, 3, 600),
    ),
    "a daily heading": (
        {"link.csv": links(capacity=None, daily_capacity=9000)},
        "not in veh/h",
        {"capacity_scale": 0.2},
        CLEAN,
    ),
    "a bad time of day": (
        {"link_tod.csv": f"{TOD}12,mornings,,2,,\n"},
        "line 2: the row needs a time_day",
        {"ignore": ["link_tod.csv"]},
        CLEAN,
    ),
}


@pytest.mark.parametrize("quirk", [*NAMED, *STOPS])
def test_it_is_named_with_the_option_that_settles_it(tmp_path, quirk):
    files, message, options, right = (NAMED | STOPS)[quirk]
    if quirk in STOPS:
        with pytest.raises(InputError, match=message):
            read_line(tmp_path, files)
    else:
        assert [message in warning for warning in read_line(tmp_path, files).statement.warnings] == [True]
    city = read_line(tmp_path, files, **options)
    assert (figures(city), city.statement.warnings) == (right, [])


def test_a_zone_with_a_number_of_its_own_never_lands_on_the_node_with_that_number(tmp_path):
    files = {
        "node.csv": nodes(lambda n: {"zone_id": {1: 7, 4: 8}.get(n, "")}),
        "demand.csv": "o,d,volume\n7,8,600\n7,2,50\n",
    }
    city = read_line(tmp_path, files)
    assert (figures(city), city.facts["left_out_trips"]) == (CLEAN, {"their zone is not in the network (2)": 50})


def test_a_column_that_no_table_has_is_refused(tmp_path):
    with pytest.raises(InputError, match="--column lanes=spuren fits no table"):
        read_line(tmp_path, column=["lanes=spuren"])


def test_the_example_town_has_no_warning():
    assert not import_city("gmns", ROOT / "examples" / "millbrook", ImportOptions()).statement.warnings
