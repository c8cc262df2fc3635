"""What becomes of each element, attribute and option of SUMO's files. A test holds the table against SUMO's schemas."""

import functools
from enum import Enum
from fnmatch import fnmatchcase


class Fate(Enum):
    APPLIED = "the import reads it"
    HARMLESS = "simulations keep it, and it changes neither a trip nor a road"
    IDLE = "it only writes, draws or tunes SUMO's speed, and is dropped"
    SIMULATED = "simulations keep it, the plan does not follow it, and an assumption names it"
    REPLACED = "advice or a simulation's own setting takes its place, and an assumption names it"
    UNPLANNED = "simulations keep it, it changes trips behind the plan's back, and a warning names it"
    UNUSED = "it could change the traffic, is dropped, and a warning names it"
    UNKNOWN = "it is not in the table, is dropped, and a warning names it"


DROPPED = (Fate.IDLE, Fate.UNUSED, Fate.UNKNOWN)
ITSELF, OPTIONS = ".", "configuration"
VEHICLES = ("vehicle", "trip", "flow")
WALKERS = ("person", "personFlow", "container", "containerFlow")
DETECTORS = (
    *("e1Detector", "inductionLoop", "instantInductionLoop", "e2Detector", "laneAreaDetector"),
    *("e3Detector", "entryExitDetector", "routeProbe"),
)
WRAPPERS = ("routes", "route-alternatives", "additional", "rerouterValue")

# Each row has a fate, elements, and their attributes. The first row that matches counts. A `param` counts as an
# attribute of its parent, and an option as one of the configuration. Short names are SUMO's synonyms.
_TABLE = (
    (Fate.UNUSED, "calibrator vaporizer tazRelation edgeRelation", "*"),
    (Fate.UNUSED, "rerouter", "file"),
    (Fate.IDLE, "edgeData laneData vTypeProbe timedEvent poly poi location metadata", "*"),
    (Fate.APPLIED, "variableSpeedSign", "file"),
    (Fate.IDLE, "*", "file imgFile osgFile"),
    (Fate.APPLIED, " ".join(WRAPPERS), "."),
    (Fate.APPLIED, "include", ". href"),
    (Fate.APPLIED, "interval", ". begin end"),
    (Fate.HARMLESS, "interval", "id"),
    # Vehicles
    (
        Fate.APPLIED,
        " ".join(VEHICLES),
        """. id type line route depart begin end number period vehsPerHour perHour probability departEdge arrivalEdge
        from fromTaz fromJunction fromXY fromLonLat to toTaz toJunction toXY toLonLat""",
    ),
    (Fate.HARMLESS, " ".join(VEHICLES), "color arrival routeLength"),
    (
        Fate.REPLACED,
        " ".join(VEHICLES),
        """via viaJunctions viaXY viaLonLat departLane departPos departPosLat departSpeed arrivalLane arrivalPos
        arrivalPosLat arrivalSpeed speed speedFactor insertionChecks reroute personNumber containerNumber parkingBadges
        param""",
    ),
    (Fate.APPLIED, "vType", ". id refId vClass probability scale maxSpeed desiredMaxSpeed"),
    (Fate.HARMLESS, "vType", "color guiShape emissionClass height"),
    (Fate.APPLIED, "vTypeDistribution", ". id vTypes probabilities"),
    (Fate.HARMLESS, "vTypeDistribution", "deterministic"),
    (Fate.SIMULATED, "vType carFollowing-*", "*"),
    (Fate.APPLIED, "route", ". id refId edges probability repeat"),
    (Fate.HARMLESS, "route", "color cost savings exitTimes routeLength reason replaced*"),
    (Fate.SIMULATED, "route", "cycleTime"),
    (Fate.APPLIED, "routeDistribution", ". id routes probabilities"),
    (Fate.HARMLESS, "routeDistribution", "last"),
    (Fate.SIMULATED, f"stop {' '.join(WALKERS)} personTrip ride walk transport tranship", "*"),
    # Places
    (Fate.APPLIED, "taz tazSource tazSink", ". id edges"),
    (Fate.HARMLESS, "taz", "name shape center color fill"),
    (Fate.HARMLESS, "tazSource tazSink", "weight"),  # SUMO too takes the edge that is on the quickest route.
    (
        Fate.HARMLESS,
        "busStop trainStop containerStop parkingArea chargingStation access space",
        """. id name lane lines pos startPos endPos departPos friendlyPos x y z angle slope length width lefthand color
        *Capacity parkingLength onRoad reservable acceptedBadges parkingArea charge* efficiency power totalPower
        waitingTime""",
    ),
    (
        Fate.HARMLESS,
        f"{' '.join(DETECTORS)} detEntry detExit",
        """. id name edge lane lanes pos endPos friendlyPos length begin freq period type vTypes nextEdges detectPersons
        *Threshold tl to cont show mesoTLS expectArrival openEntry""",
    ),
    # Signals and roads
    (Fate.APPLIED, "tlLogic", ". id programID type"),
    (Fate.HARMLESS, "tlLogic", "offset"),  # The plan counts the mean wait at red.
    (Fate.APPLIED, "phase", ". duration state"),
    (Fate.HARMLESS, "phase", "name"),
    (Fate.SIMULATED, "tlLogic phase condition assignment function WAUT wautSwitch wautJunction", "*"),
    (Fate.APPLIED, "closingReroute closingLaneReroute", ". id allow disallow"),
    (Fate.HARMLESS, "closingReroute", "until"),
    (Fate.UNPLANNED, "destProbReroute routeProbReroute viaProbReroute", "*"),
    (Fate.SIMULATED, "rerouter parkingAreaReroute overtakingReroute stationReroute variableSpeedSign step", "*"),
    (Fate.SIMULATED, "type laneType restriction meso preference overheadWire* tractionSubstation", "*"),
    (Fate.SIMULATED, "railSignalConstraints predecessor *Predecessor foeInsertion insertionOrder deadlock", "*"),
    (Fate.HARMLESS, "*", "param"),
    (Fate.HARMLESS, "param", ". key value"),
    # Options
    (
        Fate.APPLIED,
        OPTIONS,
        """net-file net n route-files routes r additional-files additional a begin b end e scale scale-suffix
        route-steps s junction-taz with-taz device.*routing.with-taz mapmatch.distance tls.all-off""",
    ),
    (Fate.UNUSED, OPTIONS, "load-state remote-port device.fcd-replay.file device.fcd-replay.files"),
    (
        Fate.IDLE,
        OPTIONS,
        """*output* *.file *-file *dump* netstate* vehroutes* personroutes personinfo person-fcd tripinfo summary
        save-* write-* precision* human-readable-time H c C configuration load-state.* num-clients meso-* meso.*
        verbose v version V help [?] print-options xml-validation* X language *warnings W log log.* l *-log *-log.* t
        threads *.threads routing-threads thread-rngs astar.* keep-after-arrival emergencydecel.warning-threshold
        emissions.* phemlight-* pedestrian.jupedsim.wkt* pedestrian.jupedsim.py tls.actuated.show-detectors
        *device.bt* *device.fcd* device.emissions.* device.example.* device.ssm.* device.tripinfo.* device.vehroute.*
        g quit-on-end Q game* G start S delay d breakpoints B edgedata-files data-files m N demo D disable-textures T
        registry-viewport window-* tracker-interval gui-* osg-view""",
    ),
    (
        Fate.REPLACED,
        OPTIONS,
        """seed srand random abs-rand mesosim weight-files weights w weight-attribute measure x replay-rerouting
        random-depart-offset max-depart-delay max-num-teleports time-to-teleport.remove
        device.rerouting.probability device.rerouting.explicit device.rerouting.knownveh device.rerouting.deterministic
        device.*routing.period device.rerouting.init-with-loaded-weights""",
    ),
    (
        Fate.SIMULATED,
        OPTIONS,
        """step-length step-method.* default.* carfollow.model lanechange.* lateral-resolution no-internal-links
        ignore-* *collision.* time-to-* max-num-* *-insert insertion-checks extrapolate-departpos slope-centered
        waiting-time-memory startup-wait-threshold tls.* rail* overhead-wire.* parking.* use-stop-* pedestrian.* ride.*
        persontrip.* mapmatch.* routing-algorithm weights.* device.* person-device.* taxi.*""",
    ),
)


@functools.lru_cache(maxsize=4096)
def fate_of(element: str, name: str = ITSELF) -> Fate:
    for fate, elements, names in _TABLE:
        if _matches(element, elements) and _matches(name, names):
            return fate
    return Fate.UNKNOWN


def _matches(name: str, patterns: str) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns.split())
