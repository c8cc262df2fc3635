"""Many episodes as the rows of summary.json."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np

from ota_gym import InputError, Scenario
from ota_gym.model.scores import relative_gap
from ota_lab.evaluation.episodes import Episode

_PACKAGES = ("ota-gym", "gymnasium", "numpy", "numba", "scipy", "highspy", "cvxpy", "stable-baselines3", "torch")
_ROUNDING = 1e-6
_COUNTS = ("solves", "failed_solves")
_PUNCTUALITY = ("mean_minutes_early", "mean_minutes_late", "share_within_five_minutes")


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """What `ota check --json` prints."""
    return {
        "name": scenario.name,
        "regions": len(scenario.regions),
        "boundaries": len(scenario.boundaries),
        "pairs": len(scenario.pairs),
        "steps": scenario.steps,
        "vehicles": scenario.vehicles,
        "step_seconds": scenario.step_seconds,
        "start": scenario.clock(0),
        "end": scenario.clock(scenario.steps),
        "surprises": scenario.surprises.model_dump(mode="json") if scenario.surprises.any else None,
        "sensors": scenario.sensors.model_dump(mode="json") if scenario.sensors else None,
        "curved_regions": sum(region.mfd_points is not None for region in scenario.regions),
        "gates": scenario.network.gate_count,
        "vehicles_at_start": math.fsum(some.vehicles for some in scenario.vehicles_at_start),
        "departures": scenario.departures,
        "routes": scenario.routes,
    }


def episode_row(episode: Episode) -> dict[str, Any]:
    """One episode's numbers, flat."""
    return {
        **episode.scores.as_dict(),
        **episode.trips.as_dict(),
        **episode.streets,
        "gridlocked": episode.gridlocked,
        "seconds": episode.seconds,
    }


def bound_fields(scenario: Scenario, coc: float, bound: float | None) -> dict[str, Any]:
    """A bound that knew the day's surprises is no certificate, so it goes by another name."""
    if bound is None:
        return {}
    names = ("hindsight_bound", "hindsight_gap") if scenario.surprises.any else ("lower_bound", "gap")
    return dict(zip(names, (bound, relative_gap(coc, bound)), strict=True))


def require_above_bound(whose: str, coc: float, bound: float | None) -> None:
    if bound is not None and coc < bound * (1 - _ROUNDING) - _ROUNDING:
        raise InputError(
            f"{whose} has a COC of {coc:,.1f}, under the proven bound of {bound:,.1f}, so one of the two is wrong; "
            "make sure that the controller changes nothing in ota_gym, and else report this as a fault"
        )


def coc_statistics(costs: Sequence[float]) -> dict[str, Any]:
    """The 95% confidence interval of the mean, by Student's t, and the 95th percentile."""
    interval = None
    if len(costs) > 1:
        from scipy.special import stdtrit

        half = float(stdtrit(len(costs) - 1, 0.975) * np.std(costs, ddof=1) / math.sqrt(len(costs)))
        interval = [float(np.mean(costs)) - half, float(np.mean(costs)) + half]
    return {"coc_ci95": interval, "coc_p95": float(np.percentile(costs, 95))}


def controller_row(
    scenario: Scenario, name: str, episodes: Sequence[Episode], bounds: Mapping[int, float]
) -> dict[str, Any]:
    """Means over one controller's episodes, with what it reported itself. `bounds` is by seed."""
    rows = [episode_row(episode) for episode in episodes]
    means = {key: float(np.mean([row[key] for row in rows])) for key in rows[0] if key != "gridlocked"}
    if scenario.network.given_departures:
        means = {key: mean for key, mean in means.items() if key not in _PUNCTUALITY}
    has_bounds = all(episode.seed in bounds for episode in episodes)
    bound = float(np.mean([bounds[episode.seed] for episode in episodes])) if has_bounds else None
    reports = [json_ready(episode.summary) for episode in episodes]
    row = {
        "controller": name,
        **means,
        **bound_fields(scenario, means["coc"], bound),
        "episodes": len(episodes),
        "gridlocked_episodes": sum(episode.gridlocked for episode in episodes),
        **coc_statistics([episode.scores.coc for episode in episodes]),
        "coc_by_seed": [episode.scores.coc for episode in episodes],
        "settings": reports[0].get("settings", {}),
        "messages": list(dict.fromkeys(text for report in reports for text in said_by(report))),
        "details": {key: value for key, value in reports[0].items() if key not in ("settings", "messages")},
    }
    for key in _COUNTS:
        if all(isinstance(report.get(key), int) for report in reports):
            row[key] = sum(report[key] for report in reports)
    if all(isinstance(report.get("gap_met"), bool) for report in reports):
        row["gap_target"] = reports[0].get("gap_target")
        row["gap_met"] = all(report["gap_met"] for report in reports)
    return row


def provenance(packages: Sequence[str] = _PACKAGES) -> dict[str, Any]:
    """When a summary was written, and with what."""
    versions = {"python": python_version()}
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}


def json_ready(value: Any) -> Any:
    """Plain JSON values. NaN and infinity, which JSON lacks, become None."""
    if isinstance(value, np.ndarray | np.generic):
        return json_ready(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def said_by(report: Mapping[str, Any]) -> list[str]:
    """The messages in a controller's `summary()`."""
    messages = report.get("messages") or []
    return [str(text) for text in messages] if isinstance(messages, list | tuple) else [str(messages)]
