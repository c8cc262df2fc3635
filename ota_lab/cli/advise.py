"""ota advise"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError
from ota_lab.advice import traveller as by_region
from ota_lab.cli.console import say
from ota_lab.cli.options import AsJson
from ota_lab.folders import SUMMARY, read_json
from ota_lab.reports.basis import REGIONAL_MODEL, STREET_MODEL, basis_lines

_PLACE = "A zone, a SUMO edge or LONGITUDE,LATITUDE in a street plan, and a region in a run of ota evaluate."


def advise(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of ota plan, or of a regional planner's run.")],
    origin: Annotated[
        str | None, typer.Option("--from", metavar="PLACE", help=f"Where the trip starts. {_PLACE}")
    ] = None,
    destination: Annotated[str | None, typer.Option("--to", metavar="PLACE", help="Where it ends.")] = None,
    arrive: Annotated[str | None, typer.Option(metavar="TIME", help="When the traveller wants to be there.")] = None,
    as_json: AsJson = False,
    traveller: Annotated[str | None, typer.Option(metavar="NAME", help="Or one of a street plan's travellers.")] = None,
) -> dict[str, Any]:
    """Tell one traveller when to leave, and which way to go.

    Example: ota advise runs/millbrook-plan --from 3 --to 9 --arrive 08:20
    """
    trip = [part for part in (origin, destination, arrive) if part is not None]
    if len(trip) != (3 if traveller is None else 0):
        raise InputError("give either --from, --to and --arrive together, or --traveller alone")
    summary = read_json(run / SUMMARY)
    if summary.get("command") == "simulate":
        raise InputError(f"{run} holds a simulation; give the folder of the plan that it played")
    if summary.get("command") == "plan":
        from ota_lab.advice.door_to_door import itineraries_of, itinerary_between, read_plan

        plan = read_plan(run)[0]
        basis = {"figures_from": STREET_MODEL, **{key: summary.get(key) for key in ("rehearsal", "stopped_by")}}
        answers: list[Any] = [itinerary_between(plan, *trip)] if traveller is None else itineraries_of(plan, traveller)
        more = {"itineraries": [asdict(answer) for answer in answers]}
    elif traveller is None:
        answers, basis, more = (
            [by_region.advise(run, *trip)],
            {"figures_from": summary.get("figures_from", REGIONAL_MODEL)},
            {},
        )
    else:
        raise InputError(
            f"{run} is a regional run, which knows no travellers; give --from, --to and --arrive, or run ota plan"
        )
    basis["import"] = summary.get("import")
    sentence = "\n".join(answer.sentence() for answer in answers)
    if not as_json:
        say(sentence)
        say("\n".join(["", *basis_lines(basis, in_full=True)]))
    return asdict(answers[0]) | more | {"sentence": sentence} | basis
