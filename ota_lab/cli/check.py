"""ota check"""

from typing import Any

from ota_gym import load_scenario
from ota_lab.cli.console import say
from ota_lab.cli.options import AsJson, ScenarioArgument
from ota_lab.evaluation.summary import describe_scenario
from ota_lab.reports.score_tables import describe_sensors, describe_surprises


def check(source: ScenarioArgument, as_json: AsJson = False) -> dict[str, Any]:
    """Validate a scenario, and say what it holds.

    Example: ota check grid16-congested
    """
    scenario = load_scenario(source)
    facts = describe_scenario(scenario) | {"warnings": scenario.horizon_warnings()}
    if not as_json:
        curved = facts["curved_regions"]
        say(f"{scenario.name} is a valid scenario.")
        say(f"  regions     {facts['regions']:,}" + (f", {curved:,} with a curved MFD" if curved else ""))
        say(f"  boundaries  {facts['boundaries']:,}, counting each direction")
        say(f"  pairs       {facts['pairs']:,}")
        say(f"  vehicles    {facts['vehicles']:,.0f}")
        say(f"  steps       {facts['steps']:,} of {scenario.step_seconds:g} s, {facts['start']} to {facts['end']}")
        say(f"  surprises   {describe_surprises(scenario.surprises)}")
        say(f"  sensors     {describe_sensors(scenario.sensors)}")
    return facts
