"""Arguments and options that several commands share."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from controllers.registry import PLANNERS, check_settings, setting_names, takes_setting
from ota_gym import InputError
from ota_lab.folders import output_folder as output_folder


def described(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name, a TOML file or its folder.")
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write. Default: a new folder in runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote in --out.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Tables = Annotated[
    bool, typer.Option("--tables", help="Write departures.csv and splits.csv in a large city too, beside applied.npz.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="The first seed.")]
Episodes = Annotated[int, typer.Option("--episodes", min=1, help="How many seeds to play, counting up.")]
Jobs = Annotated[int, typer.Option("--jobs", min=1, help="How many local processes to use.")]
Cores = Annotated[int | None, typer.Option("--jobs", min=1, help="How many cores to use. Default: all.")]
Encoding = Annotated[str | None, described("NAME", "The code page of files that are not Unicode.")]
Decimal = Annotated[str | None, described("MARK", "'.' or ',', where numbers do not show it.")]
Columns = Annotated[list[str] | None, described("OURS=YOURS", "Read a column under your heading. May be repeated.")]
Ignored = Annotated[
    list[str] | None, described("NAME", "Pass over a file or column that a message names. May be repeated.")
]
Periods = Annotated[
    list[str] | None, described("NAME|SPAN", "The trips of AM, or of 07:00-09:00. AM=07:00-09:00 gives both.")
]
Modes = Annotated[list[str] | None, described("A,B", "The modes to read. Default: all that are road traffic.")]
Matrices = Annotated[list[str] | None, described("NAME", "The OMX matrix, sheet or column of trips. Several add up.")]
TripTimeUnit = Annotated[str | None, described("s|min|h|hhmm", "For times of day that are bare numbers.")]
SnapMetres = Annotated[
    float | None, described("M", "How far a longitude and latitude may be from the network. Default: 500 for streets.")
]
City = Annotated[Path, typer.Argument(metavar="CITY", help="A folder that ota import wrote, or grid16-streets.")]
TravellerTables = Annotated[
    list[Path] | None, described("FILE", "Trips, as for ota import --trips. Several add up. Default: the city's.")
]
CityTraffic = Annotated[
    str, described("ROLE", "The city's own trips, beside --travellers: replaced, advised or unadvised.")
]
Scatter = Annotated[float, described("M", "The scale of a logit by which commuters choose their departures.")]
DrivingWeight = Annotated[float, described("X", "What a minute on the road costs.")]
EarlyWeight = Annotated[float, described("X", "What a minute early costs; less than driving.")]
LateWeight = Annotated[float, described("X", "What a minute late costs.")]
PreferenceSpread = Annotated[float, described("X", "How much those two differ between people; try 0.3.")]
ValueOfTime = Annotated[float | None, described("MONEY", "What an hour of driving is worth. Default: 15.")]
DaysPerYear = Annotated[int | None, described("N", "The mornings in a year's total. Default: 220.")]
Currency = Annotated[str | None, described("NAME", "What to print after amounts of money, such as EUR.")]
Days = Annotated[int | None, described("N", "How long commuters learn. Default: 250 to 2,000, by the city's size.")]
Changes = Annotated[
    Path | None, typer.Option("--changes", metavar="FILE", help="Roadworks and closures: link,from,to,capacity_share.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Plant = Annotated[
    str | None, described("regional|uxsim|sumo", "What is steered: the regional model, or a simulator's streets.")
]
Gap = Annotated[float | None, typer.Option("--gap", help="Planners stop at this certified gap; 0.005 is 0.5%.")]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="Planners stop after this long.")
]
Solver = Annotated[str | None, typer.Option("--solver", metavar="NAME", help="structured or highs.")]
TradeOff = Annotated[
    str | None,
    typer.Option("--trade-off", metavar="CHOICE", help="equal, nash, beta=0.3, or OTA_WEIGHT,TTT_WEIGHT."),
]
WindowSteps = Annotated[
    int | None, typer.Option("--window-steps", min=1, help="Steps played between plans: the paper's M.")
]
LookAheadSteps = Annotated[int | None, typer.Option("--look-ahead-steps", min=1, help="Steps that each plan covers.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting for the controllers that take it, or as NAME.KEY=VALUE for one. May be repeated.",
    ),
]


def given(settings: Any, choices: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's `choices` that are fields of the dataclass `settings`, and are not None."""
    return {key: choices[key] for key in settings.__dataclass_fields__ if choices.get(key) is not None}


def controller_settings(
    names: Sequence[str], assignments: Sequence[str] | None = None, **planner_options: Any
) -> dict[str, dict[str, Any]]:
    """Each controller's settings, from `--set` and from those planner options that are not None."""
    settings: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in planner_options.items():
        if value is not None:
            _assign(settings, key, value, f"--{key.replace('_', '-')}")
    for assignment in assignments or ():
        target, equals, text = assignment.partition("=")
        name, _, key = target.strip().rpartition(".")
        key = key.replace("-", "_")
        if not equals or not key.isidentifier():
            raise InputError(f"--set {assignment} is not understood; write KEY=VALUE or NAME.KEY=VALUE")
        if not name:
            _assign(settings, key, setting_value(text), f"--set {key}")
        elif name in settings:
            settings[name][key] = setting_value(text)
        else:
            raise InputError(f"--set {assignment} names {name}, which is not played; give {' or '.join(names)}")
    for name in names:
        check_settings(name, settings[name])
    return settings


def _assign(settings: Mapping[str, dict[str, Any]], key: str, value: Any, option: str) -> None:
    takers = [name for name in settings if takes_setting(name, key)]
    if not takers:
        known = ", ".join(dict.fromkeys(known for name in settings for known in setting_names(name)))
        if not option.startswith("--set"):
            remedy = f"leave it out, or play a planner: {', '.join(PLANNERS)}"
        else:
            remedy = f"the settings are {known}" if known else "leave it out"
        raise InputError(f"{option} is not a setting of {' or '.join(settings)}; {remedy}")
    for name in takers:
        settings[name][key] = value


def named_settings(assignments: Sequence[str], option: str = "--set") -> dict[str, Any]:
    """From the `--set` of a command that has one set of settings."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or key.strip() == "scenario":
            raise InputError(f"{option} {assignment} is not understood; write a setting as KEY=VALUE")
        changes[key.strip().replace("-", "_")] = setting_value(text)
    return changes


def setting_value(text: str) -> Any:
    """Numbers, true, false, null and lists as in JSON, and anything else as text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text
