"""What TNTP's headers, READMEs and side files say."""

import pytest
from line_town import CLEAN, figures, read_line

from ota_gym import InputError

HEADER = "capacity\tlength (km)\tfree_flow_time (min)"
BARE = "capacity\tlength\tfree_flow_time"
TRIPS = "<END OF METADATA>\nOrigin 1\n4 : 600;\n"


def net(header=HEADER, values="1800\t1\t1", more="", metadata=""):
    """`values` are those of every road, or of each of the three."""
    rows = enumerate([values] * 3 if isinstance(values, str) else values, start=1)
    text = "".join(f"\t{a}\t{b}\t{row}\t;\n" for node, row in rows for a, b in ((node, node + 1), (node + 1, node)))
    return {
        "a_net.tntp": f"{metadata}<END OF METADATA>\n~\tinit\tterm\t{header}\t;\n{text}{more}",
        "a_trips.tntp": TRIPS,
    }


# The files, the words of a warning if there is one, and the figures.
READ = {
    "a README's sentence": (
        net(BARE, "1800\t1000\t60") | {"README.md": "Lengths are in **metres**, and times in seconds."},
        "",
        CLEAN,
    ),
    "a README's table": (
        net(BARE, "1800\t1\t1") | {"readme.txt": "| Length | km |\n| Time | min |".replace(" |", "|")},
        "",
        CLEAN,
    ),
    "hundredths of an hour": (
        net(BARE, "1800\t1\t2") | {"README.md": "Time: 0.01 hours\nDistance: km"},
        "",
        (6, 3.6, 600),
    ),
    "units in the metadata": (net(BARE, metadata="<LENGTH UNITS> km\n"), "", CLEAN),
    "short headings": (net("time (min)\tdist (km)\tcap", "1\t1\t1800"), "", CLEAN),
    "speeds that show metres": (net(f"{BARE}\tspeed", "1800\t1000\t1\t60"), "", CLEAN),
    "by lane in the README": (
        net(f"{HEADER}\tlanes", "1800\t1\t1\t2") | {"README.md": "Capacity: veh/h/lane"},
        "",
        (12, 3, 600),
    ),
    "lanes beside whole capacities": (net(f"{HEADER}\tlanes", [f"{900 * n}\t1\t1\t{n}" for n in (1, 2, 3)]), "", CLEAN),
    "a direction that is barred": (net(more="4\t1\t1800\t3\t3\n1\t4\t0\t3\t0\n"), "", (9, 3, 600)),
    "a list of nodes that is none": (net() | {"a_nodes_old.txt": "1 501\n2 502\n"}, "", CLEAN),
    "a copy of the trips": (net() | {"a_od.csv": "O,D,Ton\n1,4,600\n"}, "", CLEAN),
    "times that fall with length": (
        net(f"{HEADER}\tspeed", [f"1800\t{km}\t{60 / km}\t60" for km in (0.5, 1, 1.5)]),
        "its speeds were used",
        CLEAN,
    ),
    "no times at all": (net(f"{HEADER}\tspeed", "1800\t1\t0\t60"), "are all 0 or missing", CLEAN),
    "one time and no speeds": (
        net(values=[f"1800\t{km}\t1" for km in (0.5, 1, 1.5)]),
        "every time in a_net.tntp is 1",
        CLEAN,
    ),
    "speeds that are far off": (net(f"{HEADER}\tspeed", "1800\t1\t1\t10"), "pass --speed-unit to use them", CLEAN),
    "a README against the header": (net() | {"README.md": "Distance: miles"}, "README.md gives lengths in mi", CLEAN),
    "lengths that equal the times": (net(BARE), "read as miles", (9.66, 3, 600)),
    "a day's trips": (net() | {"README.md": "Trips: 600 per day"}, "--demand-scale", CLEAN),
    "a second trip file": (
        net() | {"a_trips_truck.tntp": TRIPS},
        "a_trips_truck.tntp looks as if it holds trips",
        CLEAN,
    ),
    "a column of modes": (net(f"{HEADER}\tmodes", "1800\t1\t1\tc"), "the column 'modes'", CLEAN),
    "turn bans": (net() | {"a_turns.txt": "1 2 3"}, "a_turns.txt", CLEAN),
}


@pytest.mark.parametrize("quirk", READ)
def test_it_is_understood_or_named(tmp_path, quirk):
    files, warning, right = READ[quirk]
    city = read_line(tmp_path, files, "tntp")
    assert figures(city) == right
    assert [warning in found for found in city.statement.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("files", "message", "options", "right"),
    [
        (net(HEADER.replace("capacity", "capacity (veh/day)")), "not in veh/h", {"capacity_scale": 0.5}, (3, 3, 600)),
        (
            net() | {"README.md": "The 2-hour capacities are given."},
            "2-hour capacities",
            {"ignore": ["capacity"]},
            CLEAN,
        ),
        (net(HEADER.replace("km", "yards")), "'yards', which is no unit", {"length_unit": "km"}, CLEAN),
        (net(HEADER.replace("capacity", "capacity (per lane)")), "it has no lanes", {"capacity_per": "link"}, CLEAN),
        (
            net(f"{HEADER}\tlanes", [f"1800\t1\t1\t{n}" for n in (1, 2, 3)]),
            "do not grow",
            {"capacity_per": "lane"},
            (12, 3, 600),
        ),
        (net(BARE, "1800\t2\t1.2"), "--length-unit km or mi", {"length_unit": "km"}, (12, 3.6, 600)),
        (net("w\tcapacity\tlength (km)", "1\t1800\t1"), "no free-flow time", {"column": ["time=w"]}, CLEAN),
    ],
)
def test_what_is_not_settled_is_a_stop(tmp_path, files, message, options, right):
    with pytest.raises(InputError, match=message):
        read_line(tmp_path, files, "tntp")
    assert figures(read_line(tmp_path, files, "tntp", **options)) == right
