"""The folder of a calibration, which is a city for every other command."""

from pathlib import Path
from statistics import fmean
from typing import Any

from ota_gym import save_scenario
from ota_gym.folders import Kind, replacing
from ota_gym.scenario.origin import IMPORT_RECORD, MAP, ImportNotes, write_map
from ota_gym.scenario.reading import FILE_NAME
from ota_gym.scenario.writing import DEMAND_NAME
from ota_gym.streets.city import CITY_FILES, NO_ADVICE_DAY, NODES
from ota_gym.streets.edits import DEMAND_DIGEST, demand_digest, is_edited
from ota_lab.calibration.fits import NEVER_CONGESTED, NO_DATA, NO_MFD, STILL_RISING, TOO_SHORT, Calibration
from ota_lab.calibration.pictures import draw_boundaries, draw_curves, draw_regions
from ota_lab.evaluation.summary import describe_scenario, json_ready, provenance
from ota_lab.folders import FORMAT, SUMMARY, write_json

CURVES, BOUNDARIES = "mfds.png", "boundaries.png"
CALIBRATION = Kind(
    "calibrate",
    "a calibration",
    (SUMMARY, FILE_NAME, DEMAND_NAME, CURVES, BOUNDARIES, MAP, IMPORT_RECORD, NODES, *CITY_FILES),
    witness=CURVES,
    growing=(NO_ADVICE_DAY,),
)
_PACKAGES = ("ota-gym", "numpy", "scipy", "uxsim", "eclipse-sumo")
_TOPIC = "Calibration"
_FINDINGS = {
    NEVER_CONGESTED: "The data never reach congestion in {}, so the capacity there is assumed, not measured.",
    STILL_RISING: "Flow is still rising at the densest readings in {}, so the capacity there may be higher.",
    NO_MFD: "There is no usable MFD in {}: at one density, flows differ too much. Try other regions, or ota plan.",
    TOO_SHORT: "Vehicles spend less than a step in {}. The model gives them a whole one, and so adds to their trips.",
    NO_DATA: "There are too few readings in {}, so the curve there is as it was.",
}


def describe_calibration(found: Calibration) -> dict[str, Any]:
    """What `ota calibrate --json` prints. An error is a share of capacity, on readings that were not fitted."""
    regions = [
        {
            "name": fit.name,
            "finding": fit.finding,
            "capacity_veh_h": fit.after.flow.max(),
            "capacity_before_veh_h": fit.before.flow.max(),
            "critical_density": region.critical_density,
            "free_speed_kmh": region.free_speed_kmh,
            "trip_length_km": region.trip_length_km,
            "readings": len(fit.fitted.density),
            **dict(zip(("error", "error_before"), fit.errors, strict=True)),
        }
        for fit, region in zip(found.regions, found.scenario.regions, strict=True)
    ]
    findings = [
        text.format(", ".join(names))
        for finding, text in _FINDINGS.items()
        if (names := [repr(fit.name) for fit in found.regions if fit.finding == finding])
    ]
    checked = [row for row in regions if row["error"] is not None]
    return {
        **found.facts,
        "scenario": describe_scenario(found.scenario),
        "basis": found.basis,
        **{key: fmean(row[key] for row in checked) if checked else None for key in ("error", "error_before")},
        "regions": regions,
        "boundaries": [
            {
                "from": fit.source,
                "to": fit.target,
                "capacity_veh_h": fit.after,
                "capacity_before_veh_h": fit.before,
                "most_seen_veh_h": fit.seen,
                "held_out_veh_h": fit.held_out,
                "seen_full": fit.is_full,
            }
            for fit in found.boundaries
        ],
        "notes": found.notes,
        "warnings": [*found.warnings, *findings],
    }


def write_calibration(folder: Path, found: Calibration) -> dict[str, Any]:
    """Returns the summary."""
    summary = json_ready(
        {"format": FORMAT, "command": "calibrate", **describe_calibration(found), **provenance(_PACKAGES)}
    )
    notes = found.scenario.imported
    # The streets keep the imported trips, so an edit of the demand stays one in the new folder.
    was_edited = notes and notes.folder and found.streets and is_edited(notes.folder, found.streets.city)
    with replacing(folder, CALIBRATION) as draft:
        save_scenario(found.scenario, draft)
        draw_curves(draft / CURVES, found.regions)
        if found.boundaries:
            draw_boundaries(draft / BOUNDARIES, found.boundaries)
        if found.streets:
            found.streets.save(draft)
        if found.streets and (summary["regions_changed"] or not (notes and notes.folder)):
            draw_regions(draft / MAP, found.streets, notes.credit if notes else "")
        elif notes:
            write_map(draft / MAP, notes.map_png)
        if notes or found.streets:
            record = {"format": FORMAT, **_restated(notes, summary)}
            write_json(
                draft / IMPORT_RECORD, record | {DEMAND_DIGEST: "edited" if was_edited else demand_digest(draft)}
            )
        write_json(draft / SUMMARY, summary)
    return summary


def _restated(notes: ImportNotes | None, summary: dict[str, Any]) -> dict[str, Any]:
    """The import's assumptions, with the calibration in place of those that it has overtaken."""
    record = (notes or ImportNotes(assumptions=[], warnings=[])).model_dump()
    is_simulated = summary["calibrated_on"] != "detectors"
    overtaken = {
        _TOPIC,
        "MFD",
        *["Boundaries", "Admission", "Horizon"] * is_simulated,
        *["Regions"] * summary["regions_changed"],
    }
    record["assumptions"] = [item for item in record["assumptions"] if item["topic"] not in overtaken] + [
        {"topic": _TOPIC, "text": text, "option": "ota calibrate"}
        for text in (summary["basis"], *summary["notes"], *summary["warnings"])
    ]
    record["regions_clustered"] &= not summary["regions_changed"]
    if is_simulated:  # The fitted regions hold the time on connectors.
        record["connector_minutes"] = {}
    return record
