import re
import tracemalloc

import numpy as np
import pytest
from cities import ROOT, STORED, line3, random_city, region, shared_case
from scenario_files import DEMAND, HEADER, TOML, load

from ota_gym import (
    Boundary,
    Incident,
    InputError,
    Scenario,
    ScenarioError,
    ScenarioWarning,
    Surprises,
    grid_scenario,
    limits,
    load_scenario,
    save_scenario,
)
from ota_gym.files import atomic_write
from ota_gym.scenario import BUILT_IN
from ota_gym.scenario.demand import spread
from ota_gym.spreadsheet import protect, unprotect

tight_horizons = pytest.mark.filterwarnings("ignore::ota_gym.ScenarioWarning")
INCIDENT = '[[surprises.incidents]]\nduration_minutes = 5\ncapacity_share = 0.5\nearliest = "08:10"\n'


def test_files_give_the_scenario_built_by_hand(tmp_path):
    assert load(tmp_path) == line3().replace(name="line")
    assert load_scenario(str(tmp_path / "scenario.toml")) == load_scenario(tmp_path)


def test_format_1_always_opens():
    scenario = load_scenario(STORED / "scenario")
    assert (scenario.name, scenario.steps, scenario.clock(0)) == ("night ferry", 90, "23:15")
    assert [(r.length_km, r.free_speed_kmh) for r in scenario.regions] == [(2, 30), (4, 40), (2, 40)]
    assert [tuple(b.model_dump().values()) for b in scenario.boundaries] == [
        ("Hill", "Market", 1500, 0.25),
        ("Market", "Hill", 1500, 0.25),
        ("Market", "Quay", 900, 0.5),
    ]
    assert scenario.pairs == (("Quay", "Quay"), ("Hill", "Quay"))
    desired = np.zeros((90, 2))
    desired[40:42, 0] = 2, 4
    desired[35:55, 1] = 10
    desired[45:50, 1] += 10
    np.testing.assert_allclose(scenario.desired_arrivals, desired)
    first, second = scenario.surprises.incidents
    assert (first.earliest_minute, first.latest_minute, first.boundary) == (30, 50, ("Market", "Quay"))
    assert (second.earliest_minute, second.latest_minute, second.region) == (45, 45, "Hill")
    assert scenario.surprises.compliance == 0.9


def odd_names():
    names = ["=1+1", "'=1+1", "-", 'a,"b"', "007", "7", " Zürich", "x\ny", "#1", "Total", "<script>"]
    return Scenario(
        'say "hi"',
        tuple(map(region, names)),
        tuple(Boundary(source=a, target=names[0], capacity_veh_h=900, alpha=0) for a in names[1:]),
        tuple((name, names[0]) for name in reversed(names)),
        np.ones((4, len(names))),
        30,
    )


def long_day(hours):
    desired = np.arange(hours * 120.0)[:, None] // 100
    return line3().replace(desired_arrivals=desired, start_seconds=22 * 3600)


def with_incidents():
    incident = Incident(earliest_minute=12.3, latest_minute=20, duration_minutes=1.5, capacity_share=0.1)
    on_boundary = incident.model_copy(update={"boundary": ("B", "A"), "probability": 0.5})
    return line3().replace(surprises=Surprises(incidents=(incident, on_boundary)), start_seconds=86_100)


@tight_horizons
@pytest.mark.parametrize(
    "scenario",
    [
        *(build() for build in BUILT_IN.values()),
        *map(random_city, range(12)),
        *map(long_day, (24, 50)),
        odd_names(),
        with_incidents(),
        line3().replace(step_seconds=100 / 7, start_seconds=12.5),
        grid_scenario(1, 1, mean_demand_veh_h=100),
    ],
    ids=lambda scenario: scenario.name,
)
def test_a_saved_scenario_reads_back_exactly(tmp_path, scenario):
    assert load_scenario(save_scenario(scenario, tmp_path / "new")) == scenario


def test_saving_keeps_files_that_are_there(tmp_path):
    (tmp_path / "demand.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        save_scenario(line3(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    save_scenario(line3(), tmp_path, overwrite=True)
    assert (tmp_path / "demand.csv").read_text() == HEADER + "A,C,08:10,08:20,100.0\n"


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def write_half():
        with atomic_write(tmp_path / "file") as file:
            file.write("new")
            raise KeyboardInterrupt

    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("text", ["=1+1", "+A", "-1", "@x", "\t=1", " =1", "'=1", "''=1", "'quoted", "plain", ""])
def test_protected_text_is_no_formula_and_reads_back(text):
    assert protect(text).lstrip()[:1] not in list("=+-@")
    assert unprotect(protect(text)) == text


def test_pairs_follow_the_regions_and_need_vehicles(tmp_path):
    rows = "C,A,08:10,08:20,1\nB,C,08:10,08:20,0\nB,B,08:10,08:20,2\nA,C,08:10,08:20,3\nC,A,08:10,08:20,4\n"
    scenario = load(tmp_path, demand=HEADER + rows)
    assert scenario.pairs == (("A", "C"), ("B", "B"), ("C", "A"))
    np.testing.assert_allclose(scenario.desired_arrivals.sum(axis=0), [3, 2, 5])


def test_spreading_equals_each_rows_overlap_with_each_step():
    rng = np.random.default_rng(0)
    first, last = np.sort(rng.choice(np.arange(0, 121) / 4, (2, 300)), axis=0)
    last += first == last
    pair, vehicles = rng.integers(40, size=300), 10 ** rng.uniform(-2, 4, 300)
    steps = np.arange(31)[:, None]
    overlap = np.clip(np.minimum(last, steps + 1) - np.maximum(first, steps), 0, 1)
    expected = (overlap * vehicles / (last - first)) @ np.eye(pair.max() + 1)[pair]
    desired = spread(pair, first, last, vehicles, 31)
    np.testing.assert_allclose(desired, expected, rtol=1e-8)


def test_the_longest_step_that_a_refusal_offers_works(tmp_path):
    toml = TOML.replace('"B" },', '"B", trip_length_km = 0.7 },', 1)
    with pytest.raises(ScenarioError, match=r"region 'B'.*longest step that works is 42 seconds"):
        load(tmp_path, toml.replace("step_seconds = 30", "step_seconds = 70"))
    assert load(tmp_path, toml.replace("step_seconds = 30", "step_seconds = 42")).steps == 43


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step_seconds", "step_secs", "unknown key 'step_secs' .did you mean 'step_seconds'"),
        ("length_km = 1", "lenght_km = 1", "region_defaults: unknown key 'lenght_km' .did you mean 'length_km'"),
        ('name = "B"', 'name = "B", colour = 1', "region 'B': unknown key 'colour'; the keys are name, "),
        ('to = "B"', 'to = "B", oneway = true', "boundaries, entry 1: unknown key 'oneway' .did you mean 'one_way'"),
        ("alpha = 0.25", 'alpha = 0.25\ndemand = "x"', "move it above the first"),
        ("format = 1", "format = 4\nnew_key = 1", "format 4 is newer"),
        ("format = 1", "format = 0", "write format = 3"),
        ("step_seconds = 30\n", "", "step_seconds is missing"),
        ("step_seconds = 30", "step_seconds = 0", "step_seconds is 0, but it should be greater than 0"),
        ("step_seconds = 30", "step_seconds = true", "step_seconds is true"),
        ("step_seconds = 30", "step_seconds = ", "not valid TOML.*line 3"),
        ("step_seconds = 30", "step_seconds = 1e-310", "steps are over the limit"),
        ("horizon_minutes = 30", "horizon_minutes = 1e9", "steps are over the limit"),
        ("length_km = 1", "length_km = nan", "region 'A': length_km is nan"),
        ("jam_density = 130\n", "", "region 'A': the key jam_density is missing"),
        ('name = "B"', 'name = "B", critical_density = 130', "region 'B': critical_density 130 is not under jam"),
        ('{ name = "B" }', '"B"', "regions, entry 2 is 'B', but it should be a table"),
        ('name = "B"', "x = 1", "regions, entry 2: the key name is missing"),
        ('name = "B"', 'name = "A"', "region 'A' is given 2 times"),
        ('name = "B"', 'name = "A "', "but for spaces"),
        ('to = "C"', 'to = "Z"', "unknown region 'Z'"),
        ('to = "C"', 'to = "B"', "joins a region to itself"),
        ('to = "C"', 'to = "A"', "entry 2 .*given twice"),
        ('from = "B", to = "C"', 'from = "C", to = "B", one_way = true', "from 'A' to 'C' is unreachable"),
        ("alpha = 0.25", "alpha = 1", r"entry 1 \(from 'A' to 'B'\): alpha is 1"),
        ("max_admission_veh_h = 3600", "max_admission_veh_h = 0", "cannot start"),
        ('"08:00"', '"8 o\'clock"', "start .* is not a time of day"),
        ("0.25\n", "0.25\n[surprises]\ncompliance = 85", "surprises: compliance is 85"),
        ("0.25\n", "0.25\n[surprises]\ncomplience = 1", "did you mean 'compliance'"),
        ("0.25\n", "0.25\n[surprises.incidents]\nregion = 1", "incidents is not a list"),
        ("0.25\n", f"0.25\n{INCIDENT}latest = '09:00'", "incident 1: it may start outside the horizon"),
        ("0.25\n", f"0.25\n{INCIDENT}latest = '08:05'", "incident 1: latest is before earliest"),
        ("0.25\n", f"0.25\n{INCIDENT}region = 'Z'", "incident 1 names the unknown region 'Z'"),
        ("0.25\n", f"0.25\n{INCIDENT}boundary = ['A', 'C']", "incident 1 names the unknown boundary"),
    ],
)
def test_a_fault_in_the_toml_is_named(tmp_path, old, new, message):
    with pytest.raises(ScenarioError, match=rf"scenario\.toml: .*{message}"):
        load(tmp_path, TOML.replace(old, new, 1))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,c,08:10,08:20,1", "destination 'c' is an unknown region .did you mean 'C'"),
        (",C,08:10,08:20,1", "origin is empty"),
        ("A,C,07:50,08:20,1", "07:50 to 08:20 is outside the horizon, 08:00 to 08:30"),
        ("A,C,08:20,08:31,1", "outside the horizon"),
        ("A,C,08:20,08:10,1", "arrive_to '08:10' is before arrive_from"),
        ("A,C,08:10,,1", "arrive_to is empty"),
        ("A,C,8.10,08:20,1", "arrive_from '8.10' is not a time of day"),
        ("A,C,08:10,08:20,-1", "vehicles '-1' is negative"),
        ("A,C,08:10,08:20,nan", "not a finite number"),
        ("A,C,08:10,08:20,1e308", "too many"),
        ("A,C,08:10,08:20,", "vehicles is empty"),
    ],
)
def test_a_fault_in_the_demand_is_named_with_its_line(tmp_path, row, message):
    with pytest.raises(ScenarioError, match=rf"demand\.csv, line 3: .*{message}"):
        load(tmp_path, demand=DEMAND + row)


def test_a_missing_scenario_or_table_is_named(tmp_path):
    with pytest.raises(ScenarioError, match="did you mean 'grid16-normal'"):
        load_scenario("grid16-norml")
    with pytest.raises(ScenarioError, match=r"has no scenario\.toml"):
        load_scenario(tmp_path)
    with pytest.raises(ScenarioError, match=r"other\.csv: cannot be read"):
        load(tmp_path, 'demand = "other.csv"\n' + TOML)
    with pytest.raises(ScenarioError, match="no demand"):
        load(tmp_path, demand=DEMAND.replace("100", "0"))


@pytest.mark.parametrize(
    ("window", "message"), [("08:01,08:20", "start at least 2 minutes earlier"), ("08:10,08:30", "add at least 3")]
)
def test_a_tight_horizon_warns(tmp_path, window, message):
    with pytest.warns(ScenarioWarning, match=rf"scenario\.toml: .*{message}"):
        load(tmp_path, demand=DEMAND.replace("08:10,08:20", window))


def test_limits_refuse_before_anything_large_is_allocated(tmp_path):
    names = range(80)
    toml = TOML.replace('{ name = "C" }', ", ".join(f"{{ name = {n} }}" for n in ['"C"', *names]))
    rows = "".join(f"{a},{b},08:10,08:20,1\n" for a in names for b in names)
    tracemalloc.start()
    try:
        with pytest.raises(ScenarioError, match="steps × pairs are over the limit"):
            load(tmp_path, toml.replace("horizon_minutes = 30", "horizon_minutes = 9000"), HEADER + rows)
        with pytest.raises(ScenarioError, match="regions are over the limit"):
            grid_scenario(10**6, 10**6, mean_demand_veh_h=1)
        with pytest.raises(ScenarioError, match="pairs are over the limit"):
            grid_scenario(20, 20, mean_demand_veh_h=1)
        with (tmp_path / "demand.csv").open("wb") as file:
            file.truncate(limits.TABLE_BYTES + 1)
        with pytest.raises(ScenarioError, match="over the limit of 500 MB"):
            load_scenario(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_grid_joins_neighbours_and_has_the_stated_mean_demand():
    grid = grid_scenario(2, 3, mean_demand_veh_h=600)
    joined = {b.source + b.target for b in grid.boundaries}
    assert joined == {pair[::way] for pair in ("12", "23", "45", "56", "14", "25", "36") for way in (1, -1)}
    assert (len(grid.pairs), grid.steps) == (30, 280)
    assert grid.vehicles == pytest.approx(600 * 100 / 60)
    by_step = grid.desired_arrivals.sum(axis=1)
    assert np.flatnonzero(by_step)[[0, -1]].tolist() == [40, 239]
    np.testing.assert_allclose(by_step[120:160], 1000 / 120)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"rows": 0}, "no regions"), ({"origins": (9,)}, "unknown region '9'"), ({"step_seconds": 0}, "step_seconds")],
)
def test_a_bad_grid_is_refused(changes, message):
    with pytest.raises(ScenarioError, match=message):
        grid_scenario(**{"rows": 2, "columns": 2, "mean_demand_veh_h": 100} | changes)


@pytest.mark.parametrize("name", ["grid16-normal", "grid16-congested"])
def test_built_in_grids_equal_the_reference_files(name):
    reference, built = shared_case(name), load_scenario(name)
    np.testing.assert_allclose(built.desired_arrivals, reference.desired_arrivals, rtol=1e-8)
    assert built.replace(desired_arrivals=reference.desired_arrivals) == reference


def test_the_manuals_example_loads(tmp_path):
    page = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
    toml, demand = ("".join(re.findall(rf"(?s)```{kind}\n(.*?)```", page)) for kind in ("toml", "csv"))
    scenario = load(tmp_path, toml, demand)
    assert (scenario.vehicles, scenario.surprises.incidents[0].latest_minute) == (160, 15)
