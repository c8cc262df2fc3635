"""No controller can move another's score, or its own, by a slip."""

import copy
import pickle
import re

import numpy as np
import pytest
from cities import line3
from commands import ota_json, refusal

from controllers import Feedback, NoControl
from ota_gym import InputError, draw_city, load_scenario
from ota_lab.evaluation import benchmark
from ota_lab.evaluation.benchmark import Benchmark
from ota_lab.evaluation.episodes import play_named
from ota_lab.runs import write_run

NAMES = []


class Margin(Feedback):
    def __init__(self, scenario):
        target = scenario.network.critical
        target *= 0.9
        super().__init__(scenario)


class Vandal(NoControl):
    """It spoils all that it is handed, by force where it has to."""

    def __init__(self, scenario, log):
        NAMES.append(scenario.name)
        super().__init__(scenario.replace())
        for array in scenario.network:
            array.setflags(write=True)
            array *= 10
        scenario.region_index.clear()
        log.append("was here")

    def act(self, observation, info):
        action = super().act(observation, info)
        for array in (observation, *(value for value in info.values() if isinstance(value, np.ndarray))):
            array[...] = 0
        info.clear()
        return action


@pytest.mark.parametrize("carried", [lambda city: city, copy.deepcopy, lambda city: pickle.loads(pickle.dumps(city))])
def test_a_scenarios_arrays_are_read_only_wherever_it_travels(carried):
    city = carried(load_scenario("grid16-curved"))
    assert not any(array.flags.writeable for array in (city.desired_arrivals, *city.network))


def test_a_write_into_the_scenario_raises():
    with pytest.raises(ValueError, match="read-only"):
        Benchmark({f"{__name__}:Margin": {}}, range(1)).play()


@pytest.mark.parametrize("level", ["plain", "realistic"])
def test_a_vandal_changes_no_score_and_is_not_told_the_day(level):
    log, number = [], 37
    run = Benchmark({f"{__name__}:Vandal": {"log": log}, "zero-bids": {}}, [number], level=level)
    run.play()
    city = draw_city("test", number, level)
    alone = [play_named(city, name, seed=number).scores.coc for name in ("no-control", "zero-bids")]
    assert ([row["coc"] for row in run.rows], log, run.rows[0]["city"]) == (alone, [], city.name)
    assert str(number) not in re.findall(r"\d+", NAMES[-1])


def test_a_cost_under_the_bound_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr(benchmark, "day_bound", lambda *_: 1e12)
    said = refusal("benchmark", "--controller", "no-control", "--cities", 1, "--jobs", 1, "--out", tmp_path)
    assert re.search("no-control on city-test-0 .* under the proven bound", said)
    episode = play_named(line3(), "no-control")
    with pytest.raises(InputError, match="under the proven bound"):
        write_run(tmp_path, line3(), {"it": [episode]}, command="evaluate", bounds={0: 1.001 * episode.scores.coc})
    assert not list(tmp_path.iterdir())


def test_the_bid_rule_beats_zero_bids(tmp_path):
    both = ("--controller", "bid-rule", "--controller", "zero-bids", "--split", "validation")
    rule, zero = ota_json("benchmark", *both, "--cities", 6, "--jobs", 1, "--out", tmp_path)["controllers"]
    assert 0 < rule["regret"] < 0.8 * zero["regret"]
