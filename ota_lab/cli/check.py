"""ota check"""

from typing import Any

from ota_gym import load_scenario
from ota_lab.cli.console import say, warn
from ota_lab.cli.options import AsJson, ScenarioArgument
from ota_lab.evaluation.summary import describe_scenario
from ota_lab.reports.score_tables import describe_controls, describe_sensors, describe_surprises

_LONG_SECONDS = 60


def check(source: ScenarioArgument, as_json: AsJson = False) -> dict[str, Any]:
    """Validate a scenario, and say what it holds and what planning it takes.

    Example: ota check grid16-congested
    """
    from controllers.planning.footprint import footprint_of, memory_fault

    scenario = load_scenario(source)
    footprint, fault = footprint_of(scenario), memory_fault(scenario)
    planning = {"seconds": list(footprint.seconds), "memory_bytes": footprint.memory_bytes, "fits": fault is None}
    warnings = [*scenario.horizon_warnings(), *([fault] if fault else [])]
    facts = describe_scenario(scenario) | {"planning": planning, "warnings": warnings}
    if fault:
        warn(fault)
    if not as_json:
        curved, started = facts["curved_regions"], facts["vehicles_at_start"]
        say(f"{scenario.name} is a valid scenario.")
        say(f"  regions     {facts['regions']:,}" + (f", {curved:,} with a curved MFD" if curved else ""))
        say(f"  boundaries  {facts['boundaries']:,}, counting each direction")
        say(f"  pairs       {facts['pairs']:,}")
        say(
            f"  vehicles    {facts['vehicles']:,.0f}"
            + (f", {started:,.0f} on the road at the start" if started else "")
        )
        say(f"  controls    {describe_controls(scenario)}")
        say(f"  steps       {facts['steps']:,} of {scenario.step_seconds:g} s, {facts['start']} to {facts['end']}")
        say(f"  surprises   {describe_surprises(scenario.surprises)}")
        say(f"  sensors     {describe_sensors(scenario.sensors)}")
        quick, slow = map(_rounded_time, footprint.seconds)
        takes = f"about {slow}" if quick == slow else f"{quick} to {slow}, by how crowded it is,"
        say(f"  planning    {takes} and about {footprint.memory_bytes / 1e9:,.1f} GB of memory")
        if footprint.seconds[1] > _LONG_SECONDS:
            say("              --gap or --time-limit makes that shorter")
    return facts


def _rounded_time(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.0f} h"
