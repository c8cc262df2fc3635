"""SUMO is the judge: of the names in its files by its schemas, and of their meaning by the vehicles that it inserts."""

import random
import subprocess
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
from sumo_town import fault_case, vehicles_of

from ota_gym.importers import ImportOptions
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.sumo.demand import read_demand
from ota_gym.importers.sumo.inputs import find_inputs
from ota_gym.importers.sumo.net import read_net
from ota_gym.importers.sumo.vocabulary import _TABLE, DROPPED, ITSELF, OPTIONS, Fate, fate_of
from ota_gym.streets.sumo_files import program

sumo = pytest.importorskip("sumo")
XSD = "{http://www.w3.org/2001/XMLSchema}"


def names_in(schema):
    """Pairs of an element and each of its attributes. What an element that we drop holds does not matter."""
    parts, roots, pairs, seen = {}, [], set(), set()

    def load(path):
        for node in ElementTree.parse(path).getroot():
            if node.tag == f"{XSD}include":
                load(path.parent / node.get("schemaLocation"))
            elif node.tag == f"{XSD}element":
                roots.append(node)
            else:
                parts[node.tag.removeprefix(XSD), node.get("name")] = node

    def walk(name, node):
        if (name, node) in seen:
            return
        seen.add((name, node))
        kind = node.tag.removeprefix(XSD)
        if kind == "attribute":
            pairs.add((name, node.get("name")))
            return
        if kind == "element":
            pairs.add((name, "param") if node.get("name") == "param" else (node.get("name"), ITSELF))
            name = node.get("name")
            if fate_of(name) in (Fate.IDLE, Fate.UNUSED):
                return
        named = [("complexType", node.get("type")), ("complexType", node.get("base")), (kind, node.get("ref"))]
        for part in (*node, *(parts[key] for key in named if key in parts)):
            walk(name, part)

    load(Path(sumo.SUMO_HOME, "data", "xsd", schema))
    for root in roots:
        walk("", root)
    return pairs


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    path = tmp_path_factory.mktemp("template") / "all.xml"
    subprocess.run([program("sumo", "sumo"), "--save-template", path], check=True, capture_output=True)
    return [option for section in ElementTree.parse(path).getroot() for option in section]


def test_every_element_and_attribute_of_the_schemas_has_a_fate():
    pairs = names_in("routes_file.xsd") | names_in("additional_file.xsd")
    assert {("flow", "vehsPerHour"), ("closingReroute", "disallow"), ("vType", "lcStrategic")} <= pairs
    assert [pair for pair in sorted(pairs) if fate_of(*pair) is Fate.UNKNOWN] == []
    writing = [pair for pair in pairs if pair[1] in ("file", "output", "dest") or pair[1].endswith("File")]
    assert [pair for pair in writing if fate_of(*pair) not in DROPPED] == [("variableSpeedSign", "file")]


def test_every_option_of_the_schema_has_a_fate(template):
    options = {name for name, attribute in names_in("sumoConfiguration.xsd") if attribute == "value"}
    assert len(options) > 400
    assert [name for name in sorted(options) if fate_of(OPTIONS, name) is Fate.UNKNOWN] == []
    for option in template:
        fates = {fate_of(OPTIONS, name) for name in (option.tag, *option.get("synonymes", "").split())}
        assert len(fates) == 1, option.tag


def test_no_option_that_names_a_file_or_a_port_reaches_a_simulation(template):
    named = [tag.tag for tag in template if tag.get("type") == "FILE" or tag.tag.endswith(("file", "port", "prefix"))]
    kept = [name for name in named if fate_of(OPTIONS, name) not in (*DROPPED, Fate.REPLACED)]
    assert kept == ["net-file", "route-files", "additional-files", "time-to-teleport"]


def test_nothing_is_kept_in_silence_by_a_wildcard():
    assert [row for row in _TABLE if row[0] in (Fate.APPLIED, Fate.HARMLESS) and "*" in row[2].split()] == []


CLASSES = {"car": "passenger", "van": "delivery", "bus": "bus", "bike": "bicycle", "express": "bus", "half": "truck"}
CLASSES |= {"DEFAULT_VEHTYPE": "passenger", "inner": "coach"}
ARMS = "WENS"
DEFINITIONS = """
    <vType id="car" probability="3"/><vType id="van" vClass="delivery"/><vType id="bus" vClass="public_transport"/>
    <vType id="bike" vClass="bicycle" probability="0.5"/><vType id="express" refId="bus"/>
    <vType id="half" vClass="truck" scale="0.5"/>
    <vTypeDistribution id="own" vTypes="car bike"/>
    <vTypeDistribution id="given" vTypes="car bus van" probabilities="1 4"/>
    <vTypeDistribution id="saved"><vType refId="car" probability="1"/><vType id="inner" vClass="coach" probability="2"/>
    </vTypeDistribution>
    <vTypeDistribution id="nested" vTypes="own van"/>
    <route id="east" edges="WC CE" probability="9"/><route id="tour" edges="NC CS SC CW"/>
    <routeDistribution id="listed" routes="east tour"/>
    <routeDistribution id="referred"><route refId="east" probability="1"/><route edges="EC CN" probability="3"/>
    </routeDistribution>
    <taz id="west" edges="WC CW"/><taz id="north"><tazSource id="NC" weight="1"/><tazSink id="CN" weight="1"/></taz>
"""
ZONES = {"west": "W", "north": "N"}


def random_vehicle(rng):
    """Its attributes, and whether SUMO draws lots for them."""
    start, end = rng.sample(ARMS, 2)
    kind = rng.choice(["", "car", "van", "bus", "express", "half", "own", "given", "saved", "nested"])
    way = rng.choice(
        [
            f'from="{start}C" to="C{end}"',
            f'fromJunction="{start}" toJunction="{end}"',
            f'fromTaz="{start}" toTaz="{end}"',
            'fromTaz="west" toTaz="north"',
            f'from="{start}C" to="C{end}" fromTaz="north" toTaz="west"',
            'route="east"',
            f'route="tour" departEdge="{rng.randint(0, 1)}" arrivalEdge="{rng.randint(1, 3)}"',
            'route="listed"',
            'route="referred"',
        ]
    )
    is_drawn = kind not in ("", *CLASSES) or "listed" in way or "referred" in way
    return f'type="{kind}" ' * bool(kind) + way, is_drawn


def random_scenario(rng, folder):
    """Returns the ids for which SUMO draws lots."""
    drawn, lines, singles = set(), [], []
    for number, begin in enumerate(sorted(rng.randint(0, 500) for _ in range(12))):
        attributes, is_drawn = random_vehicle(rng)
        drawn |= {f"v{number}"} if is_drawn else set()
        attributes = f'id="v{number}" {attributes}'
        span = f'begin="{begin}" end="{begin + rng.randint(1, 500)}"'
        count = f'number="{rng.randint(1, 60)}"'
        rate = rng.choice([f'period="{rng.uniform(4, 40):.2f}"', f'vehsPerHour="{rng.randint(90, 900)}"'])
        if rng.random() < 0.25:
            singles.append(f'<{"vehicle" if "route=" in attributes else "trip"} {attributes} depart="{begin}"/>')
            continue
        timing = rng.choice(
            [f"{span} {count}", f"{span} {rate}", *(f'begin="{begin}" {more}' for more in (rate, count))]
        )
        options = [f"<flow {attributes} {timing}/>", f'<flow {attributes} begin="{begin}" {rate} {count}/>']
        options += [f"<interval {span}><flow {attributes} {more}/></interval>" for more in (count, f"{rate} {count}")]
        lines.append(rng.choices(options, [4, 1, 1, 1])[0])
    settings = {"begin": rng.choice([0, 100]), "end": rng.choice([600, 1200]), "scale": rng.choice([1, 1, 0.4, 1.5, 2])}
    settings |= {"junction-taz": "true", "with-taz": rng.choice(["true", "false"])}
    settings |= {"net-file": "city.net.xml", "route-files": "r.xml", "additional-files": "a.xml"}
    # Which single vehicles a scale copies depends on when SUMO loads them, and it loads an additional file first.
    (folder / "a.xml").write_text(f"<additional>{DEFINITIONS}{''.join(singles)}</additional>")
    (folder / "r.xml").write_text("<routes>\n{}\n</routes>".format("\n".join(lines)))
    options = "".join(f'<{name} value="{value}"/>' for name, value in settings.items())
    (folder / "c.sumocfg").write_text(f"<configuration>{options}</configuration>")
    return drawn


def ours(path):
    statement = AssumptionLog()
    inputs = find_inputs(path, ImportOptions())
    demand = read_demand(inputs, read_net(inputs.net), statement)

    def edge(place, pattern):
        return place[1] if place[0] == "edge" else pattern.format(ZONES.get(place[1], place[1]))

    return {
        name: (batch.kind.vehicle_class, edge(batch.origin, "{}C"), edge(batch.destination, "C{}"))
        for batch in (*demand.advised, *demand.fixed)
        for name in batch.names
    }


def sumos(path):
    """Those that entered, and how many still wait for room. Without checks, few do."""
    options = "--insertion-checks", "none", "--collision.action", "none", "-X", "never", "--statistic-output", "n.xml"
    output = "--vehroute-output", "out.xml", "--vehroute-output.write-unfinished", "--vehroute-output.last-route"
    subprocess.run(
        [program("sumo", "sumo"), "-c", path, *options, *output], cwd=path.parent, check=True, capture_output=True
    )
    found = {}
    for name, tag in vehicles_of(path.with_name("out.xml")).items():
        edges = tag.find("route").get("edges").split()
        ends = edges[int(tag.get("departEdge", 0))], edges[int(tag.get("arrivalEdge", -1))]
        found[name] = (CLASSES[tag.get("type", "DEFAULT_VEHTYPE")], *ends)
    return found, int(ElementTree.parse(path.with_name("n.xml")).find("vehicles").get("waiting"))


@pytest.mark.parametrize("seed", range(30))
def test_random_scenarios_have_the_vehicles_that_sumo_inserts(seed, tmp_path):
    fault_case("sumo-nets", tmp_path)
    drawn = random_scenario(random.Random(seed), tmp_path)
    mine = ours(tmp_path / "c.sumocfg")
    theirs, waiting = sumos(tmp_path / "c.sumocfg")
    assert len(theirs) > 20
    assert (len(mine), theirs.keys() - mine.keys()) == (len(theirs) + waiting, set())
    certain = [name for name in theirs if name.partition(".")[0] not in drawn]
    assert [mine[name] for name in certain] == [theirs[name] for name in certain]


@pytest.mark.parametrize("kind", ["own", "given", "saved", "nested"])
@pytest.mark.parametrize("route", ["listed", "referred"])
@pytest.mark.parametrize("element", ["flow", "vehicle"])
def test_distributions_have_the_shares_that_sumo_draws(kind, route, element, tmp_path):
    fault_case("sumo-nets", tmp_path)
    way = f'type="{kind}" route="{route}"'
    flow = f'<flow id="f" {way} end="2" number="1500"/>'
    singles = "".join(f'<vehicle id="{number}" {way} depart="0"/>' for number in range(1500))
    (tmp_path / "r.xml").write_text(f"<routes>{DEFINITIONS}{flow if element == 'flow' else singles}</routes>")
    path = tmp_path / "c.sumocfg"
    path.write_text('<configuration><n value="city.net.xml"/><r value="r.xml"/><e value="3"/></configuration>')
    mine, theirs = Counter(ours(path).values()), Counter(sumos(path)[0].values())
    assert (mine.total(), mine.keys()) == (theirs.total(), theirs.keys())
    for key, count in mine.items():
        assert abs(theirs[key] - count) < 4 * count**0.5, key
