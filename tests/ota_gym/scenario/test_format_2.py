import numpy as np
import pytest
from cities import STORED, curved, line3, random_curved_city, realistic_line

from ota_gym import ScenarioError, Sensors, load_scenario, save_scenario
from ota_gym.scenario import cubic_mfd, trapezoid_mfd, two_parabola_mfd

POINTS = "mfd_points = [[12, 720], [55, 1800], [130, 0]]"


def edited(folder, old, new, version=2):
    path = save_scenario(line3(), folder)
    text = path.read_text().replace("format = 1", f"format = {version}")
    assert old in text
    path.write_text(text.replace(old, new, 1))
    return path


def with_b(folder, keys, version=2):
    return edited(folder, 'name = "B"', f'name = "B", {keys}', version)


def test_a_regions_curve_takes_the_place_of_the_default_triangle(tmp_path):
    a, b, _ = load_scenario(with_b(tmp_path, "mfd_points = [[10, 500], [30, 900], [50, 900], [120, 0]]")).regions
    assert (a.mfd_points, a.critical_density) == (None, 30)
    assert (b.free_speed_kmh, b.critical_density, b.jam_density) == (50, 30, 120)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ("[[0, 0], [30, 900], [90, 0]]", r"point 1, \[0, 0\], has no positive density; leave out"),
        ("[[30, 900], [30, 950], [90, 0]]", r"point 2, \[30, 950\], is no denser"),
        ("[[720, 12], [1800, 55], [0, 130]]", "point 3, .* give .density, flow. by rising density"),
        ("[[30, 900], [60, -5], [90, 0]]", "point 2, .* negative flow"),
        ("[[30, 900], [60, 0], [90, 0]]", "point 2, .* has no flow"),
        ("[[30, 900], [90, 100]]", "point 2, .* still has a flow"),
        ("[[30, nan], [90, 0]]", "point 1, .* not two finite numbers"),
        ("[[30, true], [90, 0]]", "point 1, .* not two finite numbers"),
        ("[30, 900, 90, 0]", "point 1, 30, is not two"),
        ("[[90, 0]]", "at least two points"),
        ("[[30, 900], [90, 0]], jam_density = 90", "jam_density are both given"),
    ],
)
def test_an_impossible_curve_is_refused_with_its_point(tmp_path, points, words):
    with pytest.raises(ScenarioError, match=f"scenario.toml: region 'B': mfd_points.*{words}"):
        load_scenario(with_b(tmp_path, f"mfd_points = {points}"))


def test_the_step_must_suit_the_curves_top_speed():
    with pytest.raises(ScenarioError, match="longest step that works is 24 seconds"):
        curved(line3(), [(10, 600), (20, 3000), (100, 0)])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("nois = 0.1", "sensors: unknown key 'nois'.*noise"),
        ("noise = 10", "sensors: noise is 10"),
        ("delay_steps = 0.5", "sensors: delay_steps is 0.5"),
        ("delay_steps = 60", "give delay_steps under 60"),
    ],
)
def test_a_fault_in_the_sensors_is_named(tmp_path, table, words):
    with pytest.raises(ScenarioError, match=words):
        load_scenario(edited(tmp_path, "[region_defaults]", f"[sensors]\n{table}\n[region_defaults]"))


def test_format_1_refuses_what_it_never_had(tmp_path):
    with pytest.raises(ScenarioError, match="format 1 has no mfd_points; write format = 2"):
        load_scenario(with_b(tmp_path, POINTS, version=1))


@pytest.mark.parametrize(
    ("scenario", "version"),
    [
        (load_scenario("grid16-uncertain"), 1),
        (realistic_line(speed_noise=0.2), 2),
        (line3().replace(sensors=Sensors()), 2),
        *((random_curved_city(seed), 2) for seed in range(3)),
    ],
)
def test_a_scenario_reads_back_and_is_format_2_only_if_it_must(tmp_path, scenario, version):
    path = save_scenario(scenario, tmp_path)
    assert path.read_text().startswith(f"format = {version}\n")
    assert load_scenario(path) == scenario


def test_a_stored_scenario_of_format_2_opens_whole():
    assert load_scenario(STORED.parent / "format2" / "scenario") == realistic_line(speed_noise=0.2)


def test_two_parabolas_have_three_quarters_of_capacity_halfway_on_each_side():
    points = two_parabola_mfd(critical_density=30, capacity_veh_h=400, jam_density=80, pieces=2)
    assert points == ((15, 300), (30, 400), (55, 300), (80, 0))


def test_a_trapezoid_has_its_corners_and_can_close_to_a_triangle():
    shape = {"free_speed_kmh": 60, "wave_speed_kmh": 18, "jam_density": 130}
    assert trapezoid_mfd(capacity_veh_h=900, **shape) == ((15, 900), (80, 900), (130, 0))
    assert trapezoid_mfd(capacity_veh_h=1800, **shape) == ((30, 1800), (130, 0))
    with pytest.raises(ScenarioError, match="at most 1800"):
        trapezoid_mfd(capacity_veh_h=1900, **shape)


def test_a_cubic_ends_at_its_root_or_else_at_its_lowest_point():
    assert np.array(cubic_mfd(0, -1, 100, pieces=1)) == pytest.approx(np.array([(50, 2500), (100, 0)]))
    # Yokohama's never reaches 0. Its slope is 0 at 3,392 and 9,969 vehicles.
    peak, end = cubic_mfd(1.4877e-7, -2.9815e-3, 15.0912, pieces=1)
    assert (*peak, *end) == pytest.approx((3392, 22_691, 9969, 0), abs=1)
    with pytest.raises(ScenarioError, match="rises to a peak"):
        cubic_mfd(1, 1, 1)
