"""Small networks with one quirk of published files each, and the values that are right for them."""

import pytest
from cities import ROOT
from commands import ota_json, refusal

CASES = ROOT / "tests" / "data" / "misread"
KM = ("--length-unit", "km")
# Lane-km, minutes and trips, with the options that are needed.
RIGHT = {
    "edge-zones-as-centroids": (8, 4, 600),
    "tram-links": (6, 6, 600),
    "use-group": (6, 3, 600),
    "missing-as-nan": (6, 3, 600),
    "no-car-lanes": (6, 3, 600),
    "inf-connector": (6, 3, 600, *KM),
    "metres-as-feet": (0.9, 0.2, 600, "--length-unit", "m"),
    "mph-raw": (6, 3.73, 600),
    "speed-with-unit": (6, 3.73, 600),
    "constant-time": (1.8, 0.9, 600, *KM),
    "link-total-capacity": (6.67, 3, 600),
    "capacity-by-lane": (12, 3, 600),
    "daily-capacity": (6, 3, 600, "--capacity-scale", 0.1),
    "second-demand-file": (6, 3, 800),
    "period-and-mode-columns": (6, 3, 600, "--period", "AM"),
    "wide-matrix": (6, 3, 650),
    "omx-matrix": (6, 3, 600, "--trips", CASES / "omx-matrix" / "demand.omx"),
    "zone-table": (6, 3, 600),
    "node-side-file": (6, 3, 600, *KM),
    "underscore-column": (6, 3, 600),
}


def command(case, out):
    return (
        "import",
        "tntp" if any((CASES / case).glob("*.tntp")) else "gmns",
        CASES / case,
        "--regions",
        2,
        "--out",
        out,
    )


@pytest.mark.parametrize("case", sorted(path.name for path in CASES.iterdir()))
def test_each_gives_its_right_values(tmp_path, case):
    if case == "omx-matrix":
        pytest.importorskip("h5py")
    found = ota_json(*command(case, tmp_path), *RIGHT[case][3:])
    assert [found[key] for key in ("lane_km", "mean_road_trip_minutes", "imported_trips")] == pytest.approx(
        RIGHT[case][:3], abs=0.005
    )
    # A region's load is no matter of reading, and on these even lines rounding decides where the regions part.
    of_reading = [warning for warning in found["warnings"] if "hours at capacity" not in warning]
    assert bool(of_reading) == (case == "constant-time")


@pytest.mark.parametrize(
    ("case", "said"),
    [
        ("metres-as-feet", "--length-unit m or ft"),
        ("daily-capacity", "README.md says 'capacity (24 hour)'"),
        ("period-and-mode-columns", "AM (600 trips), PM (500 trips); choose with --period AM"),
    ],
)
def test_what_the_files_leave_open_is_a_stop(tmp_path, case, said):
    assert said in refusal(*command(case, tmp_path))
    assert not any(tmp_path.iterdir())


def test_trips_given_twice_add_up(tmp_path):
    files = [
        part for name in ("demand.csv", "demand_hov.csv") for part in ("--trips", CASES / "second-demand-file" / name)
    ]
    assert ota_json(*command("second-demand-file", tmp_path), *files)["imported_trips"] == 800
