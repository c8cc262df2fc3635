"""An extract and its travellers as a SUMO city."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.osm.complaints import pass_on
from ota_gym.importers.osm.converting import convert
from ota_gym.importers.osm.extract import read_extract
from ota_gym.importers.osm.roads import car_roads
from ota_gym.importers.source import find_file
from ota_gym.importers.sumo.city import SumoCity, read_inputs
from ota_gym.importers.sumo.inputs import find_inputs

# Names that programs give to every extract, so that the folder's says more.
_ANY_EXTRACT = r"(?i)map|osm|export|interpreter|extract|data|osm_bbox|"


def read_osm(
    path: Path, options: ImportOptions, statement: AssumptionLog, progress: Callable[[float, str], None]
) -> SumoCity:
    """`path` is the extract, or a folder with one."""
    if path.is_dir():
        path = find_file(
            path,
            [r".*\.(osm(\.xml)?(\.gz|\.bz2)?|pbf)", r".*\.json(\.gz|\.bz2)?"],
            "NAME.osm",
            "give the file's own path",
        )
    extract = read_extract(path, lambda share: progress(share / 2, "reading"))
    if not (options.trip_files or options.synthetic_trips):
        raise InputError(
            f"{path}: a map holds no trips; give a table of travellers with --trips FILE, with the columns origin_lon, "
            "origin_lat, destination_lon, destination_lat and arrival, or make some up with --synthetic-trips N"
        )
    roads = car_roads(extract, options, statement)
    progress(0.5, "building junctions and signals")
    with tempfile.TemporaryDirectory(prefix="ota-osm-") as scratch:
        net, said = convert(extract, roads, Path(scratch))
        pass_on(path, said, options, statement)
        valid_minutes = roads.valid_minutes
        del extract, roads
        progress(0.75, "placing travellers")
        stem = path.name.partition(".")[0]
        inputs = find_inputs(net, options)
        inputs.name = path.resolve().parent.name if re.fullmatch(_ANY_EXTRACT, stem) else stem
        try:
            city = read_inputs(path, inputs, options, statement, has_side_files=False)
        except InputError as error:
            raise InputError(str(error).replace(str(net), str(path))) from None
    text = (
        "The map says where signals stand, but not how they are timed. They get netconvert's programs, "
        "which answer to traffic."
    )
    statement.assume("Signals", text, "edit sumo/city.net.xml.gz, and use ota import sumo")
    streets = replace(city.city.streets, valid_minutes=valid_minutes)
    return replace(city, city=replace(city.city, streets=streets), is_from_osm=True)
