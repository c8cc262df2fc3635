"""What every simulator must do, on whole days and on steered ones."""

import dataclasses
import tomllib
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pytest
from cities import ROOT
from streets import EIGHT, crowd

from ota_gym import InputError, extras, memory
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import Departures, Task
from ota_gym.plants.simulators.live import ARRIVED, Setup
from ota_gym.streets import Routes, Streets
from ota_gym.streets.changes import Changes
from ota_gym.streets.network import Signals
from ota_gym.streets.quickest import quickest_routes

LOOK_SECONDS = 5
LANE_VEH_H = 810  # 1,800 an hour of green, for 27 s in 60


class Seen(NamedTuple):
    arrive: np.ndarray  # NaN if not by the end
    drove: np.ndarray  # [link] vehicles


def whole_day(simulator, streets, people, leave, routes, end, folder):
    day = simulator(Task(streets, Departures(people, leave, routes), end, 0, folder, folder))
    return Seen(day.arrive_seconds, day.entered.sum(axis=0))


def steered_day(simulator, streets, people, leave, routes, end, folder):
    everybody, guided, start = np.arange(len(leave)), routes.lengths > 0, leave.min() - 60
    arrive, drove = np.full(len(leave), np.nan), np.zeros((len(leave), len(streets.tail)), dtype=bool)
    with closing(simulator.start(Setup(streets, people, start, end, 0, 1, {}))) as live:
        first_routes = routes if guided.all() else quickest_routes(streets, people).routes
        live.release(everybody, leave, first_routes, guided)
        for now in np.arange(start + LOOK_SECONDS, end, LOOK_SECONDS):
            if not len(underway := np.flatnonzero(np.isnan(arrive))):
                break
            links, _ = live.advance(now, underway)
            arrive[underway[links == ARRIVED]] = now
            drove[underway[links >= 0], links[links >= 0]] = True
    return Seen(arrive, drove.sum(axis=0))


@pytest.fixture(params=SIMULATORS.values(), ids=SIMULATORS)
def simulator(request):
    pytest.importorskip(request.param.module)
    return request.param


@pytest.fixture(params=[whole_day, steered_day])
def drive(request, simulator, tmp_path):
    """Everybody goes from the first node to the last, by `route` or else by their own way."""

    def drive(streets, leave, route=(), seconds=3600):
        people = crowd(len(leave), 0, len(streets.node_ids) - 1)
        routes = Routes.of([list(route)] * len(leave))
        return request.param(simulator, streets, people, leave, routes, leave.max() + seconds, tmp_path)

    return drive


def signalised(*links, phases=None):
    """Links of (tail, head, seconds, lanes) along a line. Phase 0 is green for the first 27 s of each minute."""
    streets = Streets.from_links("line", [(*link[:3], LANE_VEH_H * link[3]) for link in links])
    nodes = np.arange(len(streets.node_ids))
    signals = Signals(np.array(phases or [0] * len(links)), np.zeros(len(nodes)), 27.0, 3.0)
    return dataclasses.replace(
        streets,
        link_ids=np.array(list("abcdef"[: len(links)])),
        xy_km=np.column_stack([nodes * streets.length_km.min(), 0 * nodes]),
        seconds=streets.seconds + signals.mean_wait_seconds,
        signals=signals,
    )


def flow_veh_h(arrive):
    """Between the same points of the first signal cycle and the last."""
    first = arrive.min() + 120
    seconds = (arrive.max() - first) // 60 * 60 - 60
    return 3600 * ((first <= arrive) & (arrive < first + seconds)).sum() / seconds


@pytest.mark.parametrize("narrow", range(3), ids=["first", "middle", "last"])
def test_a_bottleneck_with_a_signal_passes_its_capacity(drive, narrow):
    streets = signalised(*((node, node + 1, 30, 1 if node == narrow else 2) for node in range(3)))
    seen = drive(streets, EIGHT + 2.0 * np.arange(150), [0, 1, 2])
    assert flow_veh_h(seen.arrive) == pytest.approx(LANE_VEH_H, rel=0.15)


@pytest.mark.parametrize("narrow", range(3), ids=["first", "middle", "last"])
@pytest.mark.parametrize("route", [(), (0, 1, 2)], ids=["free", "planned"])
def test_a_bottleneck_without_one_passes_its_capacity(simulator, drive, narrow, route):
    streets = Streets.from_links("line", [(node, node + 1, 60, 600 if node == narrow else 3600) for node in range(3)])
    if not simulator.can_play(streets):
        pytest.skip("it has no capacities but those of its lanes and signals")
    assert flow_veh_h(drive(streets, EIGHT + 2.0 * np.arange(200), route).arrive) == pytest.approx(600, rel=0.03)


@pytest.mark.parametrize("route", [(), (0,)], ids=["free", "planned"])
def test_the_last_signal_stops_cars(simulator, drive, route):
    """They come at every moment of the cycle. None gets past in the middle of the red, or else all wait the mean."""
    leave = EIGHT + 13.0 * np.arange(60)
    seen = drive(signalised((0, 1, 30, 1)), leave, route)
    assert not np.isnan(seen.arrive).any()
    if simulator.name == "queues":
        assert seen.arrive - leave == pytest.approx(30 + 33**2 / 120 + LOOK_SECONDS / 2, abs=LOOK_SECONDS / 2 + 1e-6)
    else:
        assert not ((seen.arrive % 60 > 40) & (seen.arrive % 60 < 58)).any()


@pytest.mark.parametrize("slow", [0, 1])
def test_of_parallel_links_the_quick_one_is_found_and_the_planned_one_driven(simulator, drive, slow):
    """Without signals where that can be played, since UXsim takes a car at a red light for a jam."""
    links = [(0, 1, 30), *((1, 2, 240 if link == slow else 30) for link in range(2)), (2, 3, 30)]
    streets = Streets.from_links("parallel", [(*link, 1800) for link in links])
    streets = streets if simulator.can_play(streets) else signalised(*((*link, 1) for link in links))
    leave = EIGHT + 20.0 * np.arange(30)
    free, planned = drive(streets, leave), drive(streets, leave, [0, 1 + slow, 3])
    assert (free.drove[1 + slow], free.drove[2 - slow]) == (0, 30)
    assert (planned.drove[1 + slow], planned.drove[2 - slow]) == (30, 0)
    assert (planned.arrive - free.arrive).mean() == pytest.approx(210, abs=45)


def test_everybody_is_accounted_for_when_the_day_ends_early(drive):
    seen = drive(signalised((0, 1, 30, 1), (1, 2, 30, 1)), EIGHT + np.arange(200.0), [0, 1], seconds=400)
    arrived = np.isfinite(seen.arrive)
    assert 80 < arrived.sum() <= seen.drove[1] < 150
    assert (seen.arrive[arrived] >= EIGHT + np.flatnonzero(arrived) + 55).all()


def test_a_day_may_begin_before_midnight(drive):
    leave, streets = -300 + 20.0 * np.arange(30), signalised((0, 1, 30, 1))
    early, later = (drive(streets, leave + offset, [0]).arrive - offset for offset in (0, EIGHT))
    assert early.mean() == pytest.approx(later.mean(), abs=3)


def test_a_failure_shows_the_simulators_own_cause(simulator, tmp_path):
    """The route leaves out its middle link."""
    streets = signalised(*((node, node + 1, 30, 1) for node in range(3)))
    with pytest.raises(InputError, match=f"{simulator.title} stopped with: .*(rout|connect)"):
        whole_day(simulator, streets, crowd(1, 0, 3), np.zeros(1), Routes.of([[0, 2]]), 3600, tmp_path)


def test_a_day_that_cannot_fit_is_refused_before_anything_is_built(simulator, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "spare_memory_bytes", lambda: 1000)
    with pytest.raises(InputError, match=f"in {simulator.title} needs about"):
        whole_day(simulator, signalised((0, 1, 30, 1)), crowd(1), np.zeros(1), Routes.of([[0]]), 3600, tmp_path)
    assert not list(tmp_path.iterdir())


def test_uxsim_refuses_a_network_that_no_memory_holds(tmp_path):
    pytest.importorskip("uxsim")
    streets = Streets.from_links("long", [(node, node + 1, 10, 1800) for node in range(200_000)])
    for play in (whole_day, steered_day):
        with pytest.raises(InputError, match="square of the nodes"):
            play(SIMULATORS["uxsim"], streets, crowd(1), np.zeros(1), Routes.of([[0]]), 3600, tmp_path)


def test_a_private_name_that_is_gone_is_told_with_the_tested_versions(tmp_path, monkeypatch):
    uxsim = pytest.importorskip("uxsim")
    world = type(uxsim.World(cpp=True, print_mode=0, save_mode=0))
    monkeypatch.setattr(world, "addLink", lambda *_, **__: object())
    with pytest.raises(InputError, match=r"_cpp_link.*uxsim>="):
        whole_day(SIMULATORS["uxsim"], signalised((0, 1, 30, 1)), crowd(1), np.zeros(1), Routes.of([[0]]), 99, tmp_path)


def test_the_tested_versions_are_those_that_pip_installs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    asked = {*project["dependencies"], *project["optional-dependencies"]["streets"]}
    assert {name + versions for name, versions in extras.TESTED_VERSIONS.items()} <= asked


def changed(streets, *rows):
    """Rows of a link, the minutes after 08:00 from and until which it is changed, and its share."""
    link, first, last, share = np.array(rows, dtype=float).T
    return dataclasses.replace(streets, changes=Changes(link.astype(int), EIGHT + 60 * first, EIGHT + 60 * last, share))


def roads(simulator, *links):
    """Links of (tail, head, seconds, lanes), with signals only where the simulator needs them."""
    streets = Streets.from_links("roads", [(*link[:3], 1800 * link[3]) for link in links])
    return streets if simulator.can_play(streets) else signalised(*links)


def passed_veh_h(arrive, first_minute, last_minute):
    minutes = (arrive - EIGHT) / 60
    return 60 * ((first_minute <= minutes) & (minutes < last_minute)).sum() / (last_minute - first_minute)


@pytest.mark.parametrize("lanes", [1, 2])
@pytest.mark.parametrize("share", [0, 0.25, 0.5, 0.75])
def test_a_changed_link_passes_its_share_and_then_its_capacity_again(simulator, drive, lanes, share):
    streets = roads(simulator, *((node, node + 1, 30, lanes) for node in range(3)))
    capacity = streets.capacity_veh_h[1]
    leave = EIGHT + np.arange(0, 1680, 3600 / capacity)
    arrive = drive(changed(streets, (1, 0, 18, share)), leave, [0, 1, 2], seconds=300).arrive
    assert passed_veh_h(arrive, 6, 18) / capacity == pytest.approx(share, abs=0.05 if streets.has_signals else 0.01)
    assert passed_veh_h(arrive, 23, 29) == pytest.approx(capacity, rel=0.15)


def test_an_extra_lane_is_played_or_refused(simulator, drive):
    streets = changed(roads(simulator, (0, 1, 30, 2), (1, 2, 30, 1), (2, 3, 30, 2)), (1, 0, 10, 1.5))
    leave = EIGHT + np.arange(1200.0)
    if simulator.name == "sumo":
        with pytest.raises(InputError, match=r"'b' 1\.5 times its capacity, and SUMO cannot widen a road"):
            drive(streets, leave)
        return
    arrive = drive(streets, leave).arrive
    assert [passed_veh_h(arrive, 3, 10), passed_veh_h(arrive, 13, 20)] == pytest.approx([2700, 1800], rel=0.02)


@pytest.mark.parametrize("route", [(), (0, 1, 2)], ids=["free", "planned"])
def test_those_on_a_link_drive_on_as_it_closes_and_the_others_wait(simulator, drive, route):
    """The first is in the middle of the link at 08:03."""
    streets = roads(simulator, (0, 1, 30, 1), (1, 2, 240, 1), (2, 3, 30, 1))
    arrive = drive(changed(streets, (1, 3, 20, 0)), EIGHT + np.array([0.0, 240, 300, 360]), route).arrive
    assert (arrive - EIGHT) / 60 == pytest.approx([5.5, 25.2, 25.2, 25.2], abs=1.3)


@pytest.mark.parametrize("closed", range(3), ids=["first", "middle", "last"])
@pytest.mark.parametrize("route", [(), (0, 1, 2)], ids=["free", "planned"])
def test_a_queue_of_any_length_sits_out_a_closure(simulator, tmp_path, closed, route):
    """It outgrows a link, and stands for longer than SUMO would leave a jam."""
    streets = changed(roads(simulator, *((node, node + 1, 15, 1) for node in range(3))), (closed, -5, 20, 0))
    departures = Departures(crowd(60, 0, 3), EIGHT + 5.0 * np.arange(60), Routes.of([list(route)] * 60))
    day = simulator(Task(streets, departures, EIGHT + 3600, 0, tmp_path, tmp_path))
    assert day.teleports == 0
    assert EIGHT + 1200 < day.arrive_seconds.min() <= day.arrive_seconds.max() < EIGHT + 1700


def test_a_closure_is_driven_round_without_a_plan_and_waited_at_with_one(simulator, drive):
    """The way round takes a minute longer."""
    streets = roads(simulator, (0, 1, 30, 1), (1, 2, 30, 1), (1, 2, 90, 1), (2, 3, 30, 1))
    streets = changed(streets, (1, 2, 30, 0))
    leave = EIGHT + 20.0 * np.arange(40)
    free = drive(streets, leave)
    assert (free.arrive - leave).max() < 420
    assert free.drove[2] >= 34
    planned = drive(streets, leave[-10:], [0, 1, 3])
    assert planned.drove[2] == 0
    assert planned.arrive.min() > EIGHT + 1800
