"""Which tolls commuters meet, and who wins and loses by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controllers.commuters import Equilibrium
from controllers.commuters.charging import cordon_round, dearest_links, step_tolls
from controllers.itineraries import StreetPlan
from ota_gym import InputError
from ota_gym.arrays import Ints, Names
from ota_gym.errors import naming
from ota_gym.files import PathLike
from ota_gym.importers.changes import link_finder
from ota_gym.importers.tolls import read_tolls
from ota_gym.streets import Streets
from ota_gym.streets.groups import means_by
from ota_gym.streets.tolls import Tolls
from ota_gym.tables import NameIndex, suggestion
from ota_lab.advice.door_to_door import read_plan
from ota_lab.evaluation.commuting import Commuting
from ota_lab.evaluation.gains import Rates

_USUAL_LINKS, _USUAL_STEPS, _MOST_STEPS = 5, 3, 24
_NOTICED_MINUTES = 1.0


@dataclass(frozen=True)
class TollSettings:
    """As the options of `ota equilibrium`. With any of the four in the middle, a plan's tolls are simplified."""

    tolls: PathLike
    """A plan's folder, or a table of `link,from,to` and `toll` or `toll_minutes`."""
    toll_link: Sequence[str] = ()
    """Links or streets, each with a schedule of its own. Without these or a cordon, the five that collect most."""
    cordon: Sequence[str] = ()
    """Regions. All links into them share one schedule."""
    toll_steps: int | None = None
    """The most periods in a schedule. By default 3."""
    toll_cap: float | None = None
    """The most money for passing one link."""
    value_of_time: float = Rates.value_of_time
    """What an hour of driving is worth, in any currency."""

    def __post_init__(self) -> None:
        Rates(self.value_of_time)
        with naming("toll_steps", "toll_cap"):
            if self.toll_steps is not None and not 1 <= self.toll_steps <= _MOST_STEPS:
                raise InputError(f"toll_steps is {self.toll_steps}; give from 1 to {_MOST_STEPS}")
            if self.toll_cap is not None and not self.toll_cap > 0:
                raise InputError(f"toll_cap is {self.toll_cap}; give an amount of money above 0")

    @property
    def simplifies(self) -> bool:
        return bool(self.toll_link or self.cordon) or (self.toll_steps, self.toll_cap) != (None, None)


class Tolling(NamedTuple):
    """The tolls as they were given, and their `plan` if they have one. `gates` are those that were named."""

    settings: TollSettings
    given: Tolls
    plan: StreetPlan | None
    gates: list[Ints]
    money_per_minute: float


def read_tolling(settings: TollSettings, streets: Streets, driving_weight: float) -> Tolling:
    source, money_per_minute = Path(settings.tolls), settings.value_of_time / 60 / driving_weight
    if source.is_dir():
        plan, _ = read_plan(source)
        if not plan.streets.has_layout_of(streets):
            raise InputError(f"{source} is a plan for other streets than those of {streets.name}; plan this city")
        return Tolling(settings, plan.prices, plan, _gates(settings, streets), money_per_minute)
    tolls = read_tolls(source, streets, money_per_minute)
    if settings.simplifies:
        raise InputError(f"{source} is charged as it stands; to have links and steps chosen, give a plan's folder")
    return Tolling(settings, tolls, None, [], money_per_minute)


def _gates(settings: TollSettings, streets: Streets) -> list[Ints]:
    find, regions = link_finder(streets), NameIndex(streets.region_names.tolist())
    gates, inside = [], []
    with naming("toll_link", "cordon"):
        for name in settings.toll_link:
            try:
                gates.append(find(name))
            except ValueError as error:
                raise InputError(f"toll_link {name!r} {error}") from None
        for name in settings.cordon:
            if (region := regions.find(name)) is None:
                raise InputError(
                    f"cordon {name!r} is an unknown region{suggestion(name, regions.names)}; give one from the city's "
                    f"regions.csv, such as {regions.names[0]!r}"
                )
            inside.append(region)
        if inside and not len(cordon := cordon_round(streets, np.array(inside))):
            raise InputError("no road leads into the regions that cordon names; give fewer")
    gates += [cordon] if inside else []
    # A link that is named twice is charged once.
    return [np.setdiff1d(gate, np.concatenate([gate[:0], *gates[:at]])) for at, gate in enumerate(gates)]


def best_simplified(tolling: Tolling, commuting: Commuting, streets: Streets) -> Equilibrium:
    """The steps under the plan's prices at their full height, at half of it, and then at one more on the better side.

    On a few links they also push drivers onto other roads, so only an equilibrium can tell which is best.
    """
    settings, plan = tolling.settings, tolling.plan
    assert plan is not None
    planned = plan.streets, plan.itineraries, plan.travellers.vehicles, plan.prices
    gates = tolling.gates or list(dearest_links(*planned, _USUAL_LINKS)[:, None])
    steps = step_tolls(*planned, gates, settings.toll_steps or _USUAL_STEPS) if gates else Tolls()
    most_minutes = (settings.toll_cap or np.inf) / tolling.money_per_minute
    tried: dict[bytes, Equilibrium] = {}

    def cost_at(height: float) -> float:
        tolls = steps.scaled(height, most_minutes)
        if (key := tolls.minutes.tobytes()) not in tried and not commuting.interrupted:
            tried[key] = commuting.learn(f"tolls × {height:g}", tolls, streets=streets)
        return tried[key].cost_minutes if key in tried else np.inf

    cost_at(1.25 if cost_at(1.0) < cost_at(0.5) else 0.25)
    return min(tried.values(), key=lambda found: (found.is_gridlocked, found.cost_minutes))


def impacts(before: Equilibrium, after: Equilibrium, names: Names) -> list[dict[str, Any]]:
    """For those with each of the `names`: the means of what the tolls save them, cost them and leave them."""
    vehicles, saved = after.travellers.vehicles, before.costs_minutes - after.costs_minutes
    net = saved - after.paid_minutes
    columns: dict[str, Any] = {
        "saved_minutes": saved,
        "toll_minutes": after.paid_minutes,
        "net_minutes": net,
        "share_winning": net > _NOTICED_MINUTES,
        "share_losing": net < -_NOTICED_MINUTES,
    }
    return [{"name": row.pop("group"), **row} for row in means_by(names, vehicles, columns)]
