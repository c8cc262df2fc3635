"""ota advise"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_lab.advice import traveller as by_region
from ota_lab.cli.console import say
from ota_lab.cli.options import AsJson
from ota_lab.folders import SUMMARY, read_json
from ota_lab.reports.basis import REGIONAL_MODEL, STREET_MODEL, basis_lines, brief_basis

_PLACE = "A street, a zone, a SUMO edge or LONGITUDE,LATITUDE in a street plan, and a region in a run of ota evaluate."


def advise(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of ota plan or stagger, or a regional run.")],
    origin: Annotated[
        str | None, typer.Option("--from", metavar="PLACE", help=f"Where the trip starts. {_PLACE}")
    ] = None,
    destination: Annotated[str | None, typer.Option("--to", metavar="PLACE", help="Where it ends.")] = None,
    arrive: Annotated[str | None, typer.Option(metavar="TIME", help="When the traveller wants to be there.")] = None,
    as_json: AsJson = False,
    traveller: Annotated[str | None, typer.Option(metavar="NAME", help="Or one of the folder's travellers.")] = None,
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
    if summary.get("command") in ("plan", "equilibrium", "stagger"):
        return _on_streets(run, summary, trip, traveller)
    if traveller is not None:
        raise InputError(
            f"{run} is a regional run, which knows no travellers; give --from, --to and --arrive, or run ota plan"
        )
    answer = by_region.advise(run, *trip)
    basis = {"figures_from": summary.get("figures_from", REGIONAL_MODEL), "import": summary.get("import")}
    say("\n".join([answer.sentence(), "", *basis_lines(basis, in_full=True)]))
    return asdict(answer) | {"sentence": answer.sentence()} | basis


def _on_streets(run: Path, summary: dict[str, Any], trip: list[str], traveller: str | None) -> dict[str, Any]:
    from ota_lab.advice.door_to_door import in_brief, itineraries_of, itinerary_between, read_plan
    from ota_lab.equilibria import load_equilibrium

    if summary["command"] == "plan":
        plan, source = read_plan(run)[0], STREET_MODEL
        answers = [itinerary_between(plan, *trip)] if traveller is None else itineraries_of(plan, traveller)
    elif traveller is None:
        raise InputError(f"{run} holds no plan, so it knows only its own travellers; give --traveller, or run ota plan")
    else:
        answers, source = itineraries_of(load_equilibrium(run), traveller), QueueModel.name
    basis = {"figures_from": source, **{key: summary.get(key) for key in ("rehearsal", "stopped_by", "import")}}
    say("\n".join([in_brief(answers), "", f"{summary['city']}: {brief_basis(basis)}"]))
    return asdict(answers[0]) | {"itineraries": [*map(asdict, answers)], "sentence": in_brief(answers)} | basis
