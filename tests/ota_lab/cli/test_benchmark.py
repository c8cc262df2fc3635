import numpy as np
import pytest
from commands import ota, ota_json, read_rows, refusal
from scipy.stats import bootstrap

from controllers import hindsight_bound, lower_bound
from ota_gym import draw_city
from ota_lab.evaluation.benchmark import CityJob
from ota_lab.evaluation.episodes import play_named
from ota_lab.evaluation.regret import interquartile_mean, regret_statistics

HERE = ("benchmark", "--jobs", 1)


def test_the_statistics_on_paper():
    statistics = regret_statistics(np.array([9, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 3]))
    assert statistics["regret"] == pytest.approx(0.065)
    assert statistics["worst_tenth"] == 6
    assert {"regret": 0.05, "share": 5 / 12} in statistics["profile"]
    assert regret_statistics(np.array([0.2]))["regret_interval"] is None


def test_the_interval_is_scipys():
    regrets = np.random.default_rng(1).lognormal(-3, 1, 60)
    theirs = bootstrap([regrets], lambda sample, axis: interquartile_mean(sample), method="percentile", random_state=1)
    assert regret_statistics(regrets)["regret_interval"] == pytest.approx(theirs.confidence_interval, rel=0.03)


def test_regret_is_each_test_citys_cost_over_its_bound(tmp_path):
    both = ("--controller", "feedback", "--controller", "no-control")
    summary = ota_json(*HERE, *both, "--cities", 4, "--seed", 3, "--out", tmp_path)
    cities = [draw_city("test", number) for number in range(3, 7)]
    regrets = [play_named(city, "feedback").scores.coc / lower_bound(city) - 1 for city in cities]
    assert summary["regret"] == pytest.approx(np.sort(regrets)[1:3].mean())
    assert summary["worst_city"] == cities[np.argmax(regrets)].name
    gridlocks = sum(play_named(city, "no-control").gridlocked for city in cities)
    assert [row["gridlocks"] for row in summary["controllers"]] == [0, gridlocks]
    assert [float(row["regret"]) for row in read_rows(tmp_path / "cities.csv")[::2]] == pytest.approx(regrets)
    assert (tmp_path / "profiles.png").stat().st_size
    assert "--overwrite" in refusal(*HERE, "--out", tmp_path)
    assert "Traceback" not in refusal("report", tmp_path)


def test_a_realistic_day_is_held_against_its_own_bound(tmp_path):
    arguments = ("--controller", "no-control", "--level", "realistic", "--split", "train", "--cities", 1, "--seed", 2)
    assert "knows the day" in ota(*HERE, *arguments, "--out", tmp_path).stdout
    (row,) = read_rows(tmp_path / "cities.csv")
    assert float(row["bound"]) == pytest.approx(hindsight_bound("city-train-2-realistic", 2))


def test_ctrl_c_keeps_the_cities_that_had_finished(tmp_path, monkeypatch):
    def play(job, whole=CityJob.play):
        if job.number:
            raise KeyboardInterrupt
        return whole(job)

    monkeypatch.setattr(CityJob, "play", play)
    summary = ota_json(*HERE, "--controller", "no-control", "--out", tmp_path, code=130)
    assert (summary["cities"], summary["interrupted"]) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--controller", "pretraned"], "did you mean pretrained?"),
        (["--split", "dev"], "give one of train, validation, test"),
        (["--set", "gap=0.1"], "not a setting of pretrained"),
    ],
)
def test_mistakes_are_refused(arguments, message):
    assert message in refusal(*HERE, *arguments)
