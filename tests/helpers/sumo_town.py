"""A small SUMO scenario, whose times and capacities can be worked out on paper.

    N                M          Edges are 270 m at 10 m/s. C has a signal, with 30 s for w and then 30 s for n.
    | n              | m        At E, m gives way to e. Only buses may take the short cut.
    v                v
W --w--> C ---e---> E --- -x --> X
 |       | s
  `-cut-> S
"""

import functools
import gzip
import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from cities import STORED

NODES = {"W": (0, 0), "C": (270, 0), "N": (270, 270), "S": (270, -270), "E": (540, 0), "M": (540, 270), "X": (810, 0)}
EDGES = {"w": "WC", "n": "NC", "s": "CS", "e": "CE", "m": "ME", "-x": "EX", "cut": "WS"}
ADDITIONAL = """<additional>
    <tlLogic id="C" type="static" programID="ours" offset="0">
        <phase duration="30" state="rrGG"/>
        <phase duration="30" state="GGrr"/>
    </tlLogic>
    <vType id="bus" vClass="bus"/>
    <busStop id="stop" lane="e_0" startPos="10" endPos="30"/>
    <taz id="west" edges="w"/>
    <taz id="out"><tazSink id="s" weight="1"/><tazSink id="-x" weight="1"/></taz>
    <e1Detector id="loop" lane="w_0" pos="5" freq="60" file="must-not-be-written.xml"/>
</additional>
"""


@functools.cache
def net_text():
    home = pytest.importorskip("sumo").SUMO_HOME
    nodes = "".join(
        f'<node id="{name}" x="{x}" y="{y}" type="{"traffic_light" if name == "C" else "priority"}"/>'
        for name, (x, y) in NODES.items()
    )
    more = {"cut": 'allow="bus"', "m": 'priority="-5"'}
    edges = "".join(
        f'<edge id="{name}" from="{a}" to="{b}" length="270" speed="10" {more.get(name, "")}/>'
        for name, (a, b) in EDGES.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "n.xml").write_text(f"<nodes>{nodes}</nodes>")
        Path(folder, "e.xml").write_text(f"<edges>{edges}</edges>")
        options = ["-n", "n.xml", "-e", "e.xml", "--no-internal-links", "--no-turnarounds", "-X", "never"]
        subprocess.run([Path(home, "bin", "netconvert"), *options], cwd=folder, check=True, capture_output=True)
        return Path(folder, "net.net.xml").read_text()


def write_sumo(folder, routes, options="", additional=ADDITIONAL):
    """Returns the configuration's path. `routes` are the elements of its route file."""
    folder.mkdir(exist_ok=True)
    (folder / "town.net.xml").write_text(net_text())
    (folder / "town.add.xml").write_text(additional)
    (folder / "town.rou.xml").write_text(f"<routes>\n{routes}\n</routes>\n")
    (folder / "town.sumocfg").write_text(
        '<configuration><input><net-file value="town.net.xml"/><route-files value="town.rou.xml"/>'
        f'<additional-files value="town.add.xml"/></input>{options}</configuration>'
    )
    return folder / "town.sumocfg"


def fault_case(name, folder):
    """A copy of one of the stored inputs, with the nets that most of them share. Returns its configuration, if any."""
    for source in ("sumo-nets", name):
        shutil.copytree(STORED.with_name("faults") / source, folder, dirs_exist_ok=True)
    return next(folder.glob("*.sumocfg"), None)


def vehicles_of(path):
    """By id, the vehicles and persons of a file that SUMO wrote."""
    text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return {tag.get("id"): tag for tag in ElementTree.fromstring(text) if tag.tag in ("vehicle", "person")}
