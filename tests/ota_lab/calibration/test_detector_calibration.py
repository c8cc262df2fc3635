"""Calibrating to detectors."""

import numpy as np
import pytest
from cities import line3
from commands import ota, ota_json, refusal

from benchmarks import calibration as benchmark
from ota_gym import InputError, load_scenario, save_scenario
from ota_gym.streets.regions import load_streets
from ota_lab.calibration.curves import Shape, completed, fit_shape
from ota_lab.calibration.detectors import read_detectors
from ota_lab.calibration.measured import calibrate_to_detectors

TRUE = Shape(np.array([0, 10, 30, 120.0]), np.array([0, 500, 900, 0.0]))
GRID = load_scenario("grid16-congested")


def sweep(top=100, count=60):
    """The minutes and densities of a morning that fills up and empties."""
    return np.arange(count) * 5, top * np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2


def write(tmp_path, header, row, *, regions=("1",), days=("Mon", "Tue"), top=100):
    lines = [
        row(f"d{region}", region, day, f"{6 + minute // 60}:{minute % 60:02}", density, TRUE.at(density))
        for region in regions
        for number, day in enumerate(days)
        for minute, density in zip(*sweep(top * (1 - number / 10)), strict=True)
    ]
    (tmp_path / "readings.csv").write_text("\n".join([header, *lines]))
    return tmp_path / "readings.csv"


PLAIN = "detector,region,day,time,flow,density", lambda d, r, day, t, k, q: f"{d},{r},{day},{t},{q},{k}"
FORMS = {
    "density": PLAIN,
    "speed": (
        "Detector ID,Region,Day,Time,Flow (veh/h),Speed (km/h)",
        lambda d, r, day, t, k, q: f"{d},{r},{day},{t},{q},{q / k}",
    ),
    "mph": (
        "detid,region,date,time,flow,speed [mph]",
        lambda d, r, day, t, k, q: f"{d},{r},{day},{t},{q},{q / k / 1.609344}",
    ),
    "m/s": (
        "id,region,day,time,flow (veh/5min),speed_m_s",
        lambda d, r, day, t, k, q: f"{d},{r},{day},{t},{q / 12},{q / k / 3.6}",
    ),
    "share": ("detid,region,day,time,flow,occ", lambda d, r, day, t, k, q: f"{d},{r},{day},{t},{q},{k * 0.0065}"),
    "percent": ("detid,region,day,time,flow,occupancy", lambda d, r, day, t, k, q: f"{d},{r},{day},{t},{q},{k * 0.65}"),
    "signs": ("detid,region,day,time,flow,occupancy", lambda d, r, day, t, k, q: f"{d},{r},{day},{t},{q},{k * 0.65}%"),
    "counts on lanes": (
        "detector;region;day;time;count;speed;lanes",
        lambda d, r, day, t, k, q: f"{d};{r};{day};{t};{q / 4};{q / k};3".replace(".", ","),
    ),
    "named for its region, with timestamps": (
        "detector,timestamp,flow,density",
        lambda d, r, day, t, k, q: f"{r},2026-03-0{2 + (day == 'Tue')}T{t:0>5}:00+01:00,{q},{k}",
    ),
    "seconds": (
        "detector,region,day,interval,flow,density",
        lambda d, r, day, t, k, q: f"{d},{r},{day},{int(t[:-3]) * 3600 + int(t[-2:]) * 60},{q},{k}",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_table_gives_the_same_curve(tmp_path, form):
    found = calibrate_to_detectors(GRID, read_detectors(write(tmp_path, *FORMS[form]), GRID))
    region, densities = found.scenario.regions[0], np.linspace(0, 120, 50)
    assert found.regions[0].after.at(densities) == pytest.approx(TRUE.at(densities), abs=0.03 * 900)
    assert (region.free_speed_kmh, region.jam_density) == pytest.approx((50, 120), rel=0.03)
    assert found.scenario.regions[1:] == GRID.regions[1:]


@pytest.mark.parametrize("curve", ["triangle", "grid16-curved"])
def test_known_curves_come_back_from_the_regional_plants_noisy_readings(tmp_path, monkeypatch, curve):
    monkeypatch.setattr(benchmark, "LEVELS", np.linspace(0.6, 1, 16))
    monkeypatch.setattr(benchmark, "SENSORS", benchmark.SENSORS.model_copy(update={"noise": 0.05}))
    errors = benchmark.errors(benchmark.CURVES[curve], 0, tmp_path)
    assert len(errors) >= 4
    assert np.abs(errors[:, 0]).max() < 0.05


@pytest.mark.parametrize("seed", range(30))
def test_any_cloud_gives_a_curve_that_a_scenario_takes(tmp_path, seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(12, 200))
    density = [rng.uniform(0, 150, count), rng.exponential(5, count), np.full(count, 20.0)][seed % 3]
    flow = [
        rng.uniform(0, 2000, count),
        TRUE.at(density),
        60 * density * (density < 30),
        1000 + 0 * density,
        0.1 * density**2,
    ][seed % 5]
    rows = [f"a,1,{300 * at},{q},{k}" for at, (q, k) in enumerate(zip(flow, density, strict=True))]
    (tmp_path / "r.csv").write_text("\n".join(["detector,region,time,flow,density", *rows]))
    found = calibrate_to_detectors(GRID, read_detectors(tmp_path / "r.csv", GRID))
    assert found.scenario.vehicles == pytest.approx(GRID.vehicles)
    assert 0 < found.regions[0].after.flow.max() <= max(1.6 * flow.max(), 1800.001)


def test_data_that_never_congest_keep_the_capacity_that_the_city_had():
    seen = fit_shape(np.linspace(0.1, 9, 50), 50 * np.linspace(0.1, 9, 50))
    assert not seen.is_congested
    assert (completed(seen, TRUE).flow.max(), completed(seen, TRUE).free_speed) == pytest.approx((900, 50))


@pytest.mark.parametrize("seed", range(10))
def test_noise_in_light_traffic_is_not_taken_for_a_top(seed):
    rng = np.random.default_rng(seed)
    density = rng.uniform(0.5, 6, 300)
    seen = fit_shape(density * rng.lognormal(0, 0.1, 300), 50 * density * rng.lognormal(0, 0.1, 300), blur=0.1)
    assert completed(seen, TRUE).flow.max() == pytest.approx(900)


def test_the_command_says_where_the_data_fall_short_and_writes_a_city(tmp_path):
    rng = np.random.default_rng(0)

    def row(detector, region, day, time, density, flow):
        density, flow = (density / 12, density / 12 * 50) if region == "2" else (density, flow)
        return f"{detector},{region},{day},{time},{rng.uniform(0, 1500) if region == '3' else flow},{density}"

    readings = write(tmp_path, PLAIN[0], row, regions="123")
    summary = ota_json("calibrate", "grid16-congested", "--detectors", readings, "--out", tmp_path / "city")
    rows = summary["regions"]
    assert [row["finding"] for row in rows[:4]] == ["fitted", "never congested", "no usable MFD", "too few readings"]
    assert rows[0]["error"] < 0.02 < 0.5 < rows[0]["error_before"]
    assert "'Tue' was held out" in summary["basis"]
    assert [text for text in summary["warnings"] if "'2'" in text or "'3'" in text] == summary["warnings"][:2]
    city = load_scenario(tmp_path / "city")
    assert (city.regions[2], city.regions[0].critical_density) == (GRID.regions[2], pytest.approx(30, rel=0.05))
    assert (tmp_path / "city" / "mfds.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in refusal(
        "calibrate", "grid16-congested", "--detectors", readings, "--out", tmp_path / "city"
    )


def test_the_held_out_day_is_not_fitted(tmp_path):
    def row(detector, region, day, time, density, flow):
        return PLAIN[1](detector, region, day, time, density, flow * (0.5 if day == "Tue" else 1))

    fit = calibrate_to_detectors(GRID, read_detectors(write(tmp_path, PLAIN[0], row), GRID)).regions[0]
    assert fit.after.flow.max() == pytest.approx(900, rel=0.03)
    assert fit.errors[0] > 0.25


def test_places_come_from_a_second_table_and_a_boundary_gets_the_capacity_of_its_lanes(tmp_path):
    grid, streets = load_scenario("grid16-streets"), load_streets("grid16-streets")
    readings = write(
        tmp_path,
        "detector,day,time,flow,density,lanes",
        lambda d, r, day, t, k, q: f"{d},{day},{t},{2 * q},{2 * k},2",
        regions="ab",
    )
    (tmp_path / "places.csv").write_text("detector,link,next_region\ndb,B7C7,2\nda,B8C8,2\n")
    found = calibrate_to_detectors(
        grid, read_detectors(readings, grid, streets, places=tmp_path / "places.csv"), streets
    )
    assert [(fit.source, fit.target, fit.is_full) for fit in found.boundaries] == [("1", "2", True)]
    assert found.scenario.boundaries[0].capacity_veh_h == pytest.approx(4 * 900, rel=0.03)
    assert found.regions[0].finding == "fitted"


def test_a_region_that_turns_out_faster_than_a_step_shortens_the_step(tmp_path):
    slow = line3().replace(
        regions=[region.model_copy(update={"free_speed_kmh": 10, "trip_length_km": 0.2}) for region in line3().regions]
    )
    save_scenario(slow, tmp_path / "slow")
    readings = write(tmp_path, *PLAIN, regions=[slow.regions[0].name], days=["Mon"])
    assert (
        "The step is now"
        in ota("calibrate", tmp_path / "slow", "--detectors", readings, "--out", tmp_path / "city").stdout
    )
    city = load_scenario(tmp_path / "city")
    assert city.step_seconds <= 0.2 / 50 * 3600 * 1.03
    assert (city.vehicles, city.steps * city.step_seconds) == pytest.approx(
        (slow.vehicles, slow.steps * slow.step_seconds)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("detector,region,time,flow,speed", "no rows"),
        ("detector,region,time,flow\na,1,7:00,5\na,1,7:05,5", "no column 'speed', 'density' or 'occupancy'"),
        ("detector,region,time,speed\na,1,7:00,5\na,1,7:05,5", "no column 'flow'"),
        ("detector,time,flow,speed\na,7:00,5,5", "line 2: detector 'a' is an unknown region.*--places"),
        ("detector,region,time,flow,speed\na,77,7:00,5,5", "line 2: region '77' is an unknown region"),
        ("detector,region,time,flow,speed\na,1,7:00,5,5\na,1,7:00,5,5", "line 3: time '7:00' comes twice"),
        ("detector,region,time,flow,speed\na,1,soon,5,5", "line 2: time 'soon' is not a time"),
        ("detector,region,time,flow,speed\na,1,7:00,5,5\na,1,7:05,-2,5", "line 3: flow '-2' is negative"),
        ("detector,region,time,flow,speed (knots)\na,1,7:00,5,5\na,1,7:05,5,5", "unit of 'speed .knots.' is unknown"),
        ("detector,region,time,flow,speed\na,1,7:00,5000,50\na,1,7:05,5500,50", "add a column 'lanes'"),
        ("detector,region,time,flow,speed\na,1,7:00,5,0\na,1,7:05,,5", "no row has both"),
        ("detector,region,time,flow,occ\na,1,7:00,5,120\na,1,7:05,5,5", "line 2: occ '120' is more than all"),
        ("detector,region,next_region,time,flow,speed\na,1,16,7:00,5,5", "next_region '16' has no boundary"),
        ("detector,region,time,flow,speed\na,1,7:00,5,5\na,1,7:05,5,5", "no region has enough readings"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=f"r.csv.*{message}"):
        calibrate_to_detectors(GRID, read_detectors(tmp_path / "r.csv", GRID))
