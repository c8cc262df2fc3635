"""ota export"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ota_lab.cli import options
from ota_lab.cli.console import progress, say
from ota_lab.cli.options import described


def export(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="That of a plan, an equilibrium, start times or a simulated day.")
    ],
    out: Annotated[Path, described("FILE", "Where to write.")],
    kind: Annotated[
        str | None, typer.Option("--as", metavar="geojson|xlsx|ics", help="Default: by the ending of --out.")
    ] = None,
    group: Annotated[str | None, described("NAME", "Only the trips of this group.")] = None,
    traveller: Annotated[str | None, described("NAME", "Only the trips of this traveller.")] = None,
    date: Annotated[
        str | None, described("YYYY-MM-DD", "The day of calendar entries. Default: the next weekday.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Write the trips as GeoJSON for a GIS, as a workbook with a sheet for each group, or as calendar entries.

    Example: ota export runs/oakford-starts --as xlsx --out start-times.xlsx
    """
    from ota_lab.exports import export_folder

    with progress() as watch:
        written = export_folder(
            folder, out, kind, group=group, traveller=traveller, date=date, overwrite=overwrite, watch=watch
        )
    say(f"Wrote {written['holds']} to {out}.")
    return written
