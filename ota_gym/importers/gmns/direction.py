"""Which way each link may be driven."""

import numpy as np

from ota_gym.arrays import Bools, Ints
from ota_gym.errors import InputError
from ota_gym.importers.gmns.folder import Folder, matches
from ota_gym.tables import Table

_EVIDENCE_SHARE = 0.1


def read_directions(folder: Folder, table: Table, tail: Ints, head: Ints, is_open: Bools) -> tuple[Bools, Bools]:
    """The links that run both ways, and those that run against their nodes' order.

    `directed` decides. In the specification `dir_flag` is about the geometry, and in files older than `directed` it is
    about travel. The other rows show which is meant.
    """
    options, statement, name = folder.options, folder.statement, table.path.name
    yes, no = table.flags("directed")
    zero, minus = (matches(table, "dir_flag", rf"^{value}([.,]0+)?$") & ~(yes | no) & is_open for value in ("0", "-1"))
    size = max(tail.max(), head.max()) + 1
    forth, back = tail * size + head, head * size + tail
    has_reverse = np.isin(back, forth[is_open]) & (tail != head)
    remedy = "settle it with --dir-flag travel or geometry"
    if options.dir_flag:
        zero, minus = (rows & (options.dir_flag == "travel") for rows in (zero, minus))
    else:
        if zero.any() and has_reverse[zero].mean() >= _EVIDENCE_SHARE:
            statement.assume(
                "Links", "dir_flag 0 does not mean two-way, since each direction has a row of its own.", "--dir-flag"
            )
            if not has_reverse[zero].all() and "directed" not in table and not (zero | ~is_open).all():
                statement.warnings.append(
                    f"{(zero & ~has_reverse).sum():,} links with dir_flag 0 were read as one-way; {remedy}"
                )
            zero = np.zeros_like(zero)
        elif zero.any() and "directed" in table and not _has_geometry(table)[zero].all():
            raise InputError(
                f"{table.path}, line {table.lines[zero.argmax()]}: directed is blank, and "
                "dir_flag 0 may mean a two-way "
                f"link or only that it has no geometry; fill directed in, or {remedy}"
            )
        repeats = np.isin(forth, forth[is_open & ~minus])
        if "directed" in table or not minus.any() or repeats[minus].mean() < 0.5:
            if "directed" not in table and minus.any() and not has_reverse[minus].any():
                statement.warnings.append(
                    f"{minus.sum():,} links with dir_flag -1 were read as running from their from_node_id; {remedy}"
                )
            minus = np.zeros_like(minus)
    two_way = (no | zero) & is_open
    if (doubled := no & is_open & np.isin(back, forth[no & is_open]) & (tail != head)).any() and not options.ignores(
        "directed"
    ):
        statement.warnings.append(
            f"{doubled.sum():,} undirected links in {name} are listed in both directions, and so "
            "count twice; mark them "
            "as directed, or pass --ignore directed"
        )
    if "directed" not in table or two_way.any() or not (yes | no).all():
        against = f", {minus.sum():,} with dir_flag -1 run backwards" * bool(minus.any())
        text = f"{two_way.sum():,} links are marked as undirected and run both ways{against}; all others run one way."
        statement.assume("Links", text, f"directed in {name}")
    return two_way, minus


def _has_geometry(table: Table) -> Bools:
    has_shapes = any(cells for heading, cells in table.samples.items() if heading.lower() == "geometry")
    return table.filled("geometry_id") | has_shapes
