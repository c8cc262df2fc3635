"""Filling in a template."""

import base64
from collections.abc import Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ota_lab.reports import score_tables
from ota_lab.reports.basis import source_sentence
from ota_lab.reports.street_words import link_title, vehicles


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("ota_lab.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(amount=score_tables.amount, percent=score_tables.percent, counted=score_tables.counted)
    environment.filters.update(vehicles=vehicles, link_title=link_title)
    environment.filters["png"] = lambda picture: f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(values, source=source_sentence(values["summary"]))


def colours(names: Sequence[str], featured: str) -> list[str]:
    """Names of the stylesheet's colours: grey for no control, the accent for `featured`, and the rest in turn."""
    others = [name for name in names if name not in ("no-control", featured)]
    chosen = {name: f"series-{1 + index % 7}" for index, name in enumerate(others)}
    chosen |= {featured: "series-0", "no-control": "plain"}
    return [chosen[name] for name in names]
