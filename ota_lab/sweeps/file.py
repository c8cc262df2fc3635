"""From a sweep's TOML file to its grid. All that can be checked is checked here, before any job starts."""

import itertools
import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controllers.loading import look_in, names_file
from controllers.registry import BUILT_IN, PLANNERS, check_settings, is_policy, make_controller, takes_setting
from ota_gym import InputError, Scenario, limits, load_scenario
from ota_gym.files import PathLike
from ota_gym.scenario import BUILT_IN as BUILT_IN_SCENARIOS
from ota_gym.tables import suggestion
from ota_gym.tables.text import read_text
from ota_lab.evaluation.controller_files import pack_controller
from ota_lab.folders import FORMAT
from ota_lab.sweeps.grid import City, Player, Sweep, override

MOST_EPISODES = 1_000_000

_KEYS = ("format", "name", "scenarios", "controllers", "seeds", "bound", "overrides", "settings", "training")

Table = dict[str, Any]


def read_sweep(path: PathLike) -> Sweep:
    """Paths and modules in the file are looked for beside it."""
    path = Path(path)
    text = read_text(path, limits.TOML_BYTES)
    if text.guessed:
        raise InputError(f"{path}: its encoding is not UTF-8, so its names cannot be trusted; save it as UTF-8")
    source = text.lines().read().replace("\xa0", " ")  # Copying from a web page brings no-break spaces along.
    try:
        return _sweep(tomllib.loads(source), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}; mend that line") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _sweep(document: Table, path: Path) -> Sweep:
    version = document.get("format", FORMAT)
    if version != FORMAT:
        is_newer = type(version) is int and version > FORMAT
        raise InputError(f"format is {version!r}; {'upgrade ota-gym' if is_newer else f'write format = {FORMAT}'}")
    for key in document:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}{suggestion(key, _KEYS)}; the keys are {', '.join(_KEYS)}")
    if not isinstance(document.get("bound", True), bool):
        raise InputError(f"bound is {document['bound']!r}; write true or false, without quotes")
    sources, seeds = _names(document, "scenarios"), _seeds(document.get("seeds", 1), "seeds")
    if not sources:
        raise InputError('there are no scenarios; add a line like scenarios = ["grid16-congested"]')
    players = _controllers(document, path.parent) + _trainees(document.get("training", []))
    if not players:
        raise InputError('there is nothing to play; add a line like controllers = ["feedback"], or a [[training]]')
    variations = _combinations(_flat(document.get("overrides", {}), "overrides"))
    _check_count(len(sources) * len(variations) * len(players) * len(seeds))
    cities = []
    for source in sources:
        scenario = load_scenario(source if source in BUILT_IN_SCENARIOS else _beside(path.parent, source))
        cities += [City(source, overrides, override(scenario, overrides)) for overrides in variations]
    _check_values(cities[0].scenario, players)
    return Sweep(str(document.get("name") or path.stem), cities, players, seeds, document.get("bound", True))


def _controllers(document: Table, folder: Path) -> list[Player]:
    look_in(folder.resolve())
    names = {label: _controller_name(folder, label) for label in _names(document, "controllers")}
    grids: dict[str, Table] = {label: {} for label in names}
    # Settings for all come first, so that one for a single controller takes their place.
    for target, values in sorted(_flat(document.get("settings", {}), "settings").items(), key=lambda e: "." in e[0]):
        only, _, key = target.rpartition(".")
        takers = [label for label in names if only in ("", label) and (only or takes_setting(names[label], key))]
        if not takers:
            raise InputError(f"settings: none of the controllers takes {target!r}; mend or remove it")
        for label in takers:
            grids[label][key] = values
    players = []
    for label, name in names.items():
        check_settings(name, grids[label])
        files = pack_controller(name)
        if is_policy(name) and not files:
            raise InputError(f"controllers: {name} holds no trained policy; give the folder that `ota train` wrote")
        players += [Player(label, name, settings, files) for settings in _combinations(grids[label])]
    return players


def _controller_name(folder: Path, label: str) -> str:
    is_path = names_file(label) or (label not in BUILT_IN and _beside(folder, label).is_dir())
    return str(_beside(folder, label)) if is_path else label


def _trainees(tables: Any) -> list[Player]:
    players = {}
    for table in _listed(tables):
        grid = {"algo": "ppo"} | _flat(table, "training")
        if "seed" in grid:
            raise InputError("training: write seeds, as a count or a list, in place of seed")
        seeds, name = _seeds(grid.pop("seeds", 1), "training: seeds"), grid.pop("name", None)
        for settings, seed in itertools.product(_combinations(grid), seeds):
            player = Player(str(name or settings["algo"]), "", settings, training_seed=seed)
            players[player.label, player.key] = player
    return list(players.values())


def _check_values(scenario: Scenario, players: list[Player]) -> None:
    for player in players:
        if player.name in PLANNERS:
            make_controller(player.name, scenario, **player.settings)
        elif player.training_seed is not None:
            from controllers.rl import default_settings

            default_settings(scenario, seed=player.training_seed, **player.settings)


def _beside(folder: Path, name: str) -> Path:
    return folder / Path(name).expanduser()


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _names(document: Table, key: str) -> list[str]:
    names = _listed(document.get(key, []))
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{key} is {document[key]!r:.60}; give a list of names in quotes")
    return list(dict.fromkeys(name.strip() for name in names))


def _seeds(value: Any, place: str) -> list[int]:
    if type(value) is int and value > 0:
        _check_count(value)
        return list(range(value))
    if isinstance(value, list) and value and all(type(seed) is int and seed >= 0 for seed in value):
        return list(dict.fromkeys(value))
    raise InputError(f"{place} is {value!r:.60}; give a count such as 10, or a list such as [0, 1, 2]")


def _flat(table: Any, place: str) -> Table:
    """Nested tables as dotted keys, so that `a.b = 1` and `"a.b" = 1` are the same."""
    if not isinstance(table, dict):
        raise InputError(f"{place} is not a table; start it with [{place}]")
    flat: Table = {}
    for key, value in table.items():
        if key in ("scenarios", "controllers") or (key == "seeds" and place != "training"):
            raise InputError(f"{place}: {key} does not belong here; move it above the first [table] of the file")
        inner = _flat(value, place).items() if isinstance(value, dict) else [(None, value)]
        flat |= {key if rest is None else f"{key}.{rest}": item for rest, item in inner}
    return flat


def _combinations(grid: Mapping[str, Any]) -> list[Table]:
    """Each list is an axis, and any other value is fixed. An empty list is the fixed value []."""
    axes = [_listed(values) or [[]] for values in grid.values()]
    axes = [[value for index, value in enumerate(axis) if value not in axis[:index]] for axis in axes]
    _check_count(math.prod(map(len, axes)))
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


def _check_count(episodes: int) -> None:
    if episodes > MOST_EPISODES:
        raise InputError(f"the grid has {episodes:,} episodes or more, over the limit of {MOST_EPISODES:,}; split it")
