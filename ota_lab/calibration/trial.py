"""Whether plans for a calibrated city pay on its streets, which its model cannot tell."""

import dataclasses
from collections.abc import Callable

from controllers.registry import make_controller
from ota_gym.plants.streets import StreetPlants
from ota_lab.calibration.fits import Calibration, with_verdict
from ota_lab.evaluation.episodes import play_episode

# One day's gain under this share may be chance.
_LEAST_GAIN = 0.05


def with_trial(found: Calibration, plants: StreetPlants, seed: int, watch: Callable[[float, str], None]) -> Calibration:
    """Play one day without control and with `mpc`. Unless `mpc` clearly wins, the city is marked as too light for it.

    The model's drivers cannot re-route, so it also promises gains on streets that would have coped by themselves.
    """
    city = found.scenario

    def cost_minutes(name: str) -> float:
        """Each driver against their own wanted time. COC would forgive a plan for sending them out of turn."""
        episode = play_episode(
            city,
            make_controller(name, city),
            seed,
            keep_applied=False,
            on_step=lambda step: watch(step / city.steps, f"trying {name}"),
            plant=plants,
        )
        return episode.streets["cost_minutes"]

    free, planned = cost_minutes("no-control"), cost_minutes("mpc")
    note = f"On a trial day, mpc cost {planned:.1f} minutes a vehicle, and no control {free:.1f}."
    if planned > (1 - _LEAST_GAIN) * free:
        note += " So on these streets mpc will give no advice, unless the demand is raised."
        city = with_verdict(city, too_light_vehicles=round(city.vehicles))
    trial = {"seed": seed, "no_control_minutes": free, "mpc_minutes": planned}
    return dataclasses.replace(found, scenario=city, notes=[*found.notes, note], facts=found.facts | {"trial": trial})
