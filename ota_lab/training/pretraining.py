"""A run of `ota pretrain`: the planner's demonstrations, cloning, and PPO on the training cities."""

from pathlib import Path
from typing import Any

from controllers.rl.agent import quick_torch
from controllers.rl.any_city.learner import Learner
from controllers.rl.any_city.lessons import Lessons
from controllers.rl.any_city.practice import TrainingCities
from controllers.rl.any_city.settings import PretrainingSettings
from ota_gym import draw_city
from ota_gym.envs.cities import CitiesVectorEnv
from ota_gym.files import PathLike
from ota_gym.folders import claimed, locked
from ota_gym.wrappers import bidding
from ota_lab.evaluation.comparison import Watcher
from ota_lab.training.bidding_run import BiddingRun
from ota_lab.training.folder import CLONE, TRAINING_RUN, read_pretraining, start_pretraining

# The share of the cloning updates that comes after the last round of corrections.
_LAST_FIT = 0.7
_SAMPLED_CITIES = 32


def pretrain(
    settings: PretrainingSettings, folder: PathLike, *, overwrite: bool = False, watch: Watcher | None = None
) -> dict[str, Any]:
    """Train into `folder`, and return its summary. After a kill or Ctrl-C, `resume_pretraining` goes on."""
    with locked(Path(folder)):
        start_pretraining(Path(folder), settings, overwrite)
        return resume_pretraining(folder, watch=watch)


def resume_pretraining(folder: PathLike, *, watch: Watcher | None = None) -> dict[str, Any]:
    """Go on from the last checkpoint. The first is saved when cloning has ended."""
    settings, lessons = read_pretraining(Path(folder)), Lessons()
    days = [(draw_city("validation", number), number) for number in range(settings.validation_cities)]
    cities = range(settings.first_city, settings.first_city + settings.cities)
    with claimed(Path(folder), TRAINING_RUN, overwrite=True), quick_torch():
        env = TrainingCities(settings.groups, cities, lessons.values_of)
        run = BiddingRun(Path(folder), Learner(settings, env, settings.width, settings.rounds), days, watch)
        if settings.imitate:
            return run.finish("pretrain", lambda: _imitate(run, settings, lessons))
        return run.finish("pretrain", lambda: _start_from_scratch(run, cities))


def _start_from_scratch(run: BiddingRun, cities: range) -> None:
    first = cities[:_SAMPLED_CITIES]
    run.learner.start_bidding(bidding(CitiesVectorEnv(len(first))).reset(seed=list(first))[0])


def _imitate(run: BiddingRun, settings: PretrainingSettings, lessons: Lessons) -> None:
    rounds = settings.dagger_rounds
    for index in run.counting("demonstrations", settings.cities):
        lessons.demonstrate(settings.first_city + index)
    for done in range(rounds + 1):
        share = (1 - _LAST_FIT) / rounds if done < rounds else _LAST_FIT if rounds else 1.0
        updates = max(round(share * settings.cloning_updates), 1)
        loss = run.learner.clone(lessons, updates, run.showing(f"cloning {done + 1} of {rounds + 1}", updates))
        run.logger.record("imitation/loss", loss)
        run.logger.dump(done)
        first, clone = settings.first_city + settings.cities + done * settings.takeovers, run.learner.network()
        for index in run.counting(f"corrections {done + 1}", settings.takeovers if done < rounds else 0):
            lessons.correct(first + index, clone)
    run.save_policy(run.folder / CLONE)
