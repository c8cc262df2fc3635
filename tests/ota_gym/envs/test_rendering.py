import copy
import pickle

import matplotlib
import numpy as np
import pytest
from cities import line3, random_city, region
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.spatial.distance import pdist

from ota_gym import InputError, OTAEnv, Scenario, grid_scenario
from ota_gym.envs.load_colours import load_colours
from ota_gym.scenario.positions import region_positions


def without_coordinates(scenario):
    return scenario.replace(regions=[r.model_copy(update={"x": None, "y": None}) for r in scenario.regions])


def red_pixels(picture):
    red, green, _ = np.moveaxis(picture.astype(int), 2, 0)
    return np.count_nonzero(red - green > 100)


def test_given_coordinates_keep_their_proportions():
    positions = region_positions(grid_scenario(2, 3, mean_demand_veh_h=100))
    assert positions.tolist() == [[0, 0.75], [0.5, 0.75], [1, 0.75], [0, 0.25], [0.5, 0.25], [1, 0.25]]


def test_a_grid_without_coordinates_is_laid_out_as_a_grid():
    grid = grid_scenario(5, 5, mean_demand_veh_h=100, origins=[1], destinations=[2])
    found, true = (pdist(region_positions(city)) for city in (without_coordinates(grid), grid))
    assert np.corrcoef(found, true)[0, 1] > 0.99


@pytest.mark.parametrize("seed", range(10))
def test_regions_without_coordinates_stay_apart_even_on_islands(seed):
    city = random_city(seed)
    positions = region_positions(city.replace(regions=(*city.regions, region("island", x=0, y=0))))
    assert np.abs(positions - 0.5).max() <= 0.5 + 1e-12
    assert pdist(positions).min() > 0.1


def test_a_jam_turns_the_picture_red():
    env = OTAEnv(line3(vehicles=3000, capacity_veh_h=300), render_mode="rgb_array")
    env.reset()
    empty = env.render()
    for _ in range(40):
        env.step(np.zeros(6))
    assert (empty.dtype, empty.shape) == (np.uint8, (560, 640, 3))
    assert red_pixels(env.render()) > red_pixels(empty) + 1000


@pytest.mark.filterwarnings("error")
def test_one_region_with_an_odd_name_is_drawn():
    name = "$\\x$ 東"
    env = OTAEnv(Scenario(name, [region(name)], [], [(name, name)], np.ones((5, 1)), 30), render_mode="rgb_array")
    env.reset()
    assert env.render().std() > 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_while_rendering_draws_the_same(clone):
    env = OTAEnv(line3(), render_mode="rgb_array")
    env.reset()
    env.step(np.ones(6))
    picture = env.render()
    assert np.array_equal(clone(env).render(), picture)


def test_human_mode_shows_each_step_in_one_window(monkeypatch):
    matplotlib.use("agg")
    pyplot.close("all")  # The manual's pages leave theirs open.
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "pretended")
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda figure: None)
    monkeypatch.setattr("matplotlib.cbook._get_running_interactive_framework", lambda: None)
    env, twin = OTAEnv(line3(), render_mode="human"), OTAEnv(line3(), render_mode="rgb_array")
    for each in (env, twin):
        each.reset()
        each.step(np.ones(6))
    assert np.array_equal(pyplot.gcf().axes[0].images[0].get_array(), twin.render())
    assert pickle.loads(pickle.dumps(env)).state.step == 1
    assert len(pyplot.get_fignums()) == 1
    env.close()
    assert not pyplot.get_fignums()


def test_human_mode_without_a_screen_says_so_once(caplog):
    matplotlib.use("agg")
    with OTAEnv(line3(), render_mode="human") as env:
        env.reset()
        env.step(np.ones(6))
    assert caplog.text.count("no window") == 1


def test_an_unknown_render_mode_is_refused():
    with pytest.raises(InputError, match="rgb_array"):
        OTAEnv(line3(), render_mode="ansi")


def test_a_region_just_over_capacity_has_another_colour_than_one_at_it():
    colours = load_colours(130 / 30)
    under, full, over = 255 * colours["cmap"](colours["norm"](np.array([0.98, 1.0001, 1.08])))
    assert np.linalg.norm(under - full) < 20 < 150 < np.linalg.norm(over - full)
