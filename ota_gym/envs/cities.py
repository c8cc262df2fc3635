"""`OTA-Cities-v0`: a new city for each episode, in spaces of fixed size."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from ota_gym.arrays import Bools, Floats32
from ota_gym.envs.city_copies import CityCopies
from ota_gym.envs.infos import Infos, check_reset_options, with_masks
from ota_gym.envs.padding import Padding, padded_action_space, padded_observation_space
from ota_gym.envs.rendering import CityView, Picture
from ota_gym.envs.single import SingleEnv
from ota_gym.envs.vector import BatchedEnv
from ota_gym.scenario import Scenario
from ota_gym.scenario.cities import STEPS


class CitiesEnv(SingleEnv):
    """`OTAEnv`'s task in a city that each reset draws anew, with 4 to 20 regions and up to 32 pairs.

    ## Action

    A flat `Box(-1, 1)`. Reshaped to `(74, 32)`, it is `OTAEnv`'s with room for 72 boundaries and 32 pairs. Admissions
    are in the first row, the boundaries follow, and exits are in the last. Numbers for what the city lacks do nothing.

    ## Observation

    A flat `Box`, which `city_parts` cuts up. It has `OTAEnv`'s parts, padded with zeros, and the city itself:

    | part | shape | meaning |
    |---|---|---|
    | region_mask, boundary_mask, pair_mask | 20, 72, 32 | 1 for those that the city has |
    | unit | 1 | The largest jam accumulation, over 10,000. Vehicles below are counted in it |
    | regions | 20 × 4 | The share that leaves in a free step, critical and jam accumulation, and admissions a step |
    | boundaries | 72 × 2 | Capacity a step, and alpha |
    | boundary_ends, pair_ends | 72 × 2, 32 × 2 | The regions at both ends, counted from 0 |
    | demand | 32 | The pair's announced vehicles, over the 200 steps |

    ## Reward

    `−(ota + ttt)`, in vehicles, so larger cities have larger returns. `info` is `OTAEnv`'s, padded, with the `city`'s
    number. Its `scores` are those so far and come in every step, so that its keys never change.

    ## Arguments

    `split` is `"train"`, `"validation"` or `"test"`; no seed draws the same city in two of them. `reset(seed=n)` draws
    city `n`, and a reset without a seed draws a number. `level="realistic"` adds surprises and imperfect sensors.
    """

    copies: CityCopies

    def __init__(self, split: str = "train", level: str = "plain", render_mode: str | None = None) -> None:
        super().__init__(padded_action_space(), padded_observation_space(), STEPS, render_mode)
        self.copies = CityCopies(split, level, 1)

    @property
    def padding(self) -> Padding:
        """Converts to and from the sizes of this episode's city."""
        if not self.copies.paddings:
            raise gym.error.ResetNeeded("no city has been drawn; call reset() first")
        return self.copies.paddings[0]

    @property
    def scenario(self) -> Scenario:
        """This episode's city."""
        return self.padding.scenario

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        check_reset_options(options)
        self.copies.next_numbers = {} if seed is None else {0: seed}
        return super().reset(seed=seed)

    def render(self) -> Picture | None:
        if not hasattr(self, "_view") or self._view.scenario is not self.scenario:
            self.close()
            self._view = CityView(self.scenario)
        return super().render()

    def close(self) -> None:
        if hasattr(self, "_view"):
            super().close()

    def _info(self) -> dict[str, Any]:
        scores = {name: value.item() for name, value in self.copies.all_scores().items()}
        return super()._info() | {"city": self.copies.numbers.item(), "scores": scores}


class CitiesVectorEnv(BatchedEnv):
    """What `gym.make_vec("OTA-Cities-v0")` builds. Each copy has its own city, and equals a `CitiesEnv`.

    All copies step in one kernel call. Seeds, autoreset and infos are as in `OTAVectorEnv`.
    """

    copies: CityCopies

    def __init__(
        self,
        num_envs: int = 1,
        split: str = "train",
        level: str = "plain",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
    ) -> None:
        spaces = (padded_action_space(), padded_observation_space())
        super().__init__(num_envs, spaces, STEPS, autoreset_mode, render_mode, max_episode_steps)
        self.copies = CityCopies(split, level, num_envs)
        self._views: dict[int, CityView] = {}

    @property
    def scenarios(self) -> list[Scenario]:
        """[copy] the cities that are being played."""
        return [self.copies.scenario_of(copy) for copy in sorted(self.copies.paddings)]

    def _view_of(self, copy: int) -> CityView:
        if copy not in self._views or self._views[copy].scenario is not self.copies.scenario_of(copy):
            self._views[copy] = CityView(self.copies.scenario_of(copy))
        return self._views[copy]

    def _seed(self, copy: int, seed: int | None) -> None:
        super()._seed(copy, seed)
        if seed is not None:
            self.copies.next_numbers[copy] = seed

    def _infos(self, mask: Bools) -> Infos:
        own = {"city": self.copies.numbers.copy(), "scores": with_masks(self.copies.all_scores(), mask)}
        return super()._infos(mask) | with_masks(own, mask)

    def _last_scores(self, terminated: Bools) -> Infos:
        return {}
