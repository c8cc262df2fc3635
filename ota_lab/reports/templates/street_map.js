const maps = data.maps ?? [data.map], slider = document.getElementById("time");
// Percent, and its colour.
const STOPS = maps[0].isSimulated
  ? [[100, [64, 168, 160]], [150, [226, 190, 70]], [200, [230, 130, 40]], [400, [170, 25, 45]]]
  : [[0, [190, 215, 215]], [80, [64, 168, 160]], [100, [226, 190, 70]], [150, [170, 25, 45]]];
const FONT = "system-ui, sans-serif";

function shade(percent) {
  const upper = Math.max(1, STOPS.findIndex(([limit], index) => percent <= limit || index === STOPS.length - 1));
  const [[from, low], [to, high]] = [STOPS[upper - 1], STOPS[upper]];
  const share = Math.min(1, Math.max(0, (percent - from) / (to - from)));
  return `rgb(${low.map((part, index) => Math.round(part + share * (high[index] - part)))})`;
}

function toTheRight(points, pixels) {
  return points.map(([x, y], at) => {
    const [[ax, ay], [bx, by]] = [points[at - 1] ?? [x, y], points[at + 1] ?? [x, y]];
    const aside = pixels / (Math.hypot(bx - ax, by - ay) || 1);
    return [x + (ay - by) * aside, y + (bx - ax) * aside];
  });
}

function distanceTo(points, x, y) {
  return smallest(points.slice(1).map(([bx, by], at) => {
    const [ax, ay] = points[at];
    const along = Math.min(1, Math.max(0, ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1)));
    return Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
  }));
}

// The changes of capacity that hold at some time in the slider's frame, with the deepest cut last.
function changesNow(map, side) {
  const begin = map.seconds[slider.value], end = begin + map.frameSeconds;
  return (map.sideChanges?.[side] ?? map.changes ?? []).filter(([, from, to]) => from < end && to > begin).sort((a, b) => b[3] - a[3]);
}

function describeChange(map, [, from, to, share, turn]) {
  const what = share ? `${whole(100 * share)}% of its usual capacity` : "closed";
  const [since, until] = [from > map.seconds[0], to < map.seconds.at(-1) + map.frameSeconds];
  return `${turn ? `${shorten(turn, 60)}: ` : ""}${what}${since ? ` from ${clock(from)}` : ""}${until ? ` until ${clock(to)}` : ""}`;
}

// Writes on a canvas, but never over what it has written before.
class Labeller {
  constructor(pen, width, height, colour) {
    // The buttons have their room from the start.
    Object.assign(this, { pen, width, height, colour, taken: [22, 58, 94].map((far) => [width - far, height - 22, 19]), written: [] });
    Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  }

  // Room is kept as circles of x, y and radius.
  claim(circles) {
    const fits = ([x, y, r]) => x > r && y > r && x < this.width - r && y < this.height - r && !this.taken.some(([a, b, s]) => Math.hypot(a - x, b - y) < r + s);
    return circles.every(fits) && this.taken.push(...circles);
  }

  write(text, [x, y], angle, font, ink) {
    const { pen } = this;
    pen.font = font;
    const half = pen.measureText(text).width / 2, steps = Math.ceil(half / 6);
    const along = Array.from({ length: 2 * steps + 1 }, (_, at) => ((at - steps) * Math.max(half - 5, 0)) / steps);
    if (!this.claim(along.map((far) => [x + far * Math.cos(angle), y + far * Math.sin(angle), 7]))) return false;
    pen.save();
    pen.translate(x, y);
    pen.rotate(angle);
    Object.assign(pen, { lineWidth: 3.5, strokeStyle: this.colour("card"), fillStyle: this.colour(ink) });
    pen.strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
    pen.restore();
    return this.written.push(text);
  }

  site(name, [x, y]) {
    const font = `700 12px ${FONT}`, text = shorten(name, 24), aside = 12 + Object.assign(this.pen, { font }).measureText(text).width / 2;
    [[0, -15], [0, 15], [aside, 0], [-aside, 0], [0, -28], [0, 28]].some(([dx, dy]) => this.write(text, [x + dx, y + dy], 0, font, "series-3"));
  }

  dot([x, y]) {
    Object.assign(this.pen, { fillStyle: this.colour("series-3"), strokeStyle: this.colour("card"), lineWidth: 3 });
    this.pen.strokeRect(x - 5, y - 5, 10, 10);
    this.pen.fillRect(x - 5, y - 5, 10, 10);
    this.taken.push([x, y, 6]);
  }

  // It stands beside its place, so that the queue stays in sight.
  badge(number, [x, y]) {
    const { pen } = this, spots = [20, 34, 48].flatMap((far) => [-1, -2, 1, 2, 0, 3].map((turn) => [x + far * Math.cos(turn * 1.05), y + far * Math.sin(turn * 1.05)]));
    const spot = x > 0 && y > 0 && x < this.width && y < this.height && spots.find((own) => this.claim([[...own, 9]]));
    if (!spot) return;
    Object.assign(pen, { fillStyle: this.colour("ink"), strokeStyle: this.colour("ink"), lineWidth: 1, font: `700 11px ${FONT}` });
    pen.stroke(new Path2D(`M${x},${y}L${spot}`));
    pen.beginPath();
    pen.arc(...spot, 8.5, 0, 2 * Math.PI);
    pen.fill();
    pen.fillStyle = this.colour("card");
    pen.fillText(number, spot[0], spot[1] + 0.5);
    this.written.push(String(number));
  }

  scaleBar(pixelsInKm) {
    const rough = 90 / pixelsInKm, power = 10 ** Math.floor(Math.log10(rough));
    const km = power * [5, 2, 1].find((factor) => factor * power <= rough), pixels = km * pixelsInKm;
    Object.assign(this.pen, { strokeStyle: this.colour("soft"), lineWidth: 1.5 });
    this.pen.stroke(new Path2D(`M14,${this.height - 13}v4h${pixels}v-4`));
    this.write(km < 1 ? `${whole(1000 * km)} m` : `${whole(km)} km`, [14 + pixels / 2, this.height - 19], 0, `11px ${FONT}`, "soft");
  }
}

// Streets with the most road in sight come first. Each is named once, on its straightest stretch that has room.
function nameStreets(labeller, map, drawn) {
  const streets = new Map();
  for (const [road, points] of drawn) {
    if (!map.streets?.[road]) continue;
    const own = streets.get(map.streets[road]) ?? { pixels: 0, spots: [] }, reach = Math.max(1, Math.floor(points.length / 4));
    for (let at = 0; at + reach < points.length; at += reach) {
      const [[ax, ay], [bx, by]] = [points[at], points[at + reach]], pixels = Math.hypot(bx - ax, by - ay);
      own.pixels += pixels * map.widths[road];
      own.spots.push([pixels, [(ax + bx) / 2, (ay + by) / 2], Math.atan((by - ay) / (bx - ax || 1e-9))]);
    }
    streets.set(map.streets[road], own);
  }
  let room = (labeller.width * labeller.height) / 12000;
  for (const [name, { pixels, spots }] of [...streets].sort((a, b) => b[1].pixels - a[1].pixels)) {
    if (pixels < 9 * Math.min(name.length, 30) || room <= 0) continue;
    const write = ([, [x, y], angle]) => labeller.write(shorten(name, 30), [x + 9 * Math.sin(angle), y - 9 * Math.cos(angle)], angle, `11px ${FONT}`, "ink");
    room -= spots.sort((a, b) => b[0] - a[0]).slice(0, 6).some(write);
  }
}

const bottlenecksOf = (map) => (data.bottlenecks?.length ? data.bottlenecks : map.queues ?? []);

// The corners of a town without its outskirts, which would leave the middle too small to read.
function coreOf(lines) {
  if (lines.length < 500) return lines.flat();
  const sorted = [0, 1].map((axis) => lines.map(([start]) => start[axis]).sort((a, b) => a - b));
  return [0.03, 0.97].map((share) => sorted.map((own) => own[Math.floor(share * own.length)]));
}

function drawStreets(host) {
  const map = maps[host.dataset.map], side = Number(host.dataset.side), { view, lines } = map;
  const width = host.clientWidth, height = view.heightFor(width, parseFloat(getComputedStyle(host).getPropertyValue("--tallest")) || 560);
  const canvas = host.appendChild(document.createElement("canvas")), pen = canvas.getContext("2d");
  const density = Math.max(devicePixelRatio, 2); // Paper is finer than most screens.
  Object.assign(canvas, { width: width * density, height: height * density, role: "img", ariaLabel: `A map of the streets: ${map.titles?.[side] ?? ""}` });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  pen.scale(density, density);
  const now = () => map.sides[side][slider.value];
  let drawn = [];
  host.paint = () => {
    const percents = now(), style = getComputedStyle(host), { place, scale } = view.projection(canvas);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const stroke = Math.min(3.2, Math.max(1.1, (Math.sqrt(view.zoom) * width) / 9 / Math.sqrt(lines.length)));
    const isInSight = (points) => [width, height].every((size, axis) => points.some((point) => point[axis] > 0) && points.some((point) => point[axis] < size));
    drawn = lines.map((line, road) => [road, line.map(place)]).filter(([, points]) => isInSight(points));
    drawn = drawn.map(([road, points]) => [road, toTheRight(points, 0.55 * stroke * map.widths[road])]).sort(([a], [b]) => percents[a] - percents[b]);
    pen.clearRect(0, 0, width, height);
    pen.lineCap = pen.lineJoin = "round";
    const trace = ([road, points], ink, wider = 0) => {
      Object.assign(pen, { strokeStyle: ink, lineWidth: stroke * map.widths[road] + wider });
      pen.beginPath();
      for (const [x, y] of points) pen.lineTo(x, y);
      pen.stroke();
    };
    const empty = colour("rule"), isJammed = ([road]) => percents[road] > STOPS[2][0];
    const fill = (own) => trace(own, percents[own[0]] ? shade(percents[own[0]]) : empty, 1.5 * isJammed(own));
    drawn.forEach(fill);
    const shares = new Map(changesNow(map, side).map(([road, , , share]) => [road, share])), changed = drawn.filter(([road]) => shares.has(road));
    for (const own of changed) trace(own, colour(["ink", "series-1", "series-3"][Math.ceil(Math.min(shares.get(own[0]), 2))]), 6);
    changed.forEach(fill);

    const labeller = new Labeller(pen, width, height, colour), sites = map.sites ?? [];
    if (map.isToScale) labeller.scaleBar(scale);
    for (const { xy } of sites) labeller.dot(place(xy));
    bottlenecksOf(map).forEach(({ xy }, index) => xy && labeller.badge(index + 1, place(xy)));
    for (const { name, xy } of sites) labeller.site(name, place(xy));
    nameStreets(labeller, map, drawn);
    // What a screen reader gets of it.
    canvas.textContent = labeller.written.join(", ");
    // One finger scrolls the page, until somebody has zoomed in.
    canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y";
  };
  view.steer(canvas);
  explain(canvas, (x, y) => {
    const { place } = view.projection(canvas), sites = (map.sites ?? []).filter(({ xy }) => distanceTo([place(xy), place(xy)], x, y) < 7);
    if (sites.length) return sites.slice(0, 8).map(({ name, vehicles }) => `${shorten(name, 60)}: ${whole(vehicles)} drivers`);
    // Of roads that lie on each other, the busiest is drawn on top.
    const distances = drawn.map(([road, points]) => distanceTo(points, x, y) - 1e-6 * now()[road]);
    const [road] = drawn[distances.indexOf(smallest(distances))] ?? [], percent = now()[road];
    if (road === undefined) return ["no road"];
    const said = map.isSimulated ? `${(percent / 100).toFixed(1)} times as long as in light traffic` : percent < 9999 ? `${percent}% of capacity` : "far over capacity";
    const changes = changesNow(map, side).filter(([changed]) => changed === road).map((change) => describeChange(map, change));
    return [shorten(map.streets?.[road] || map.names[road], 60), percent ? said : "no traffic", ...changes];
  });
  host.paint();
}

if (slider) {
  const [first, second, middle, last] = STOPS.map(([percent]) => shade(percent));
  const at = (50 * (STOPS[1][0] - STOPS[0][0])) / (STOPS[2][0] - STOPS[0][0]);
  document.querySelector(".ramp div").style.background = `linear-gradient(90deg, ${first}, ${second} ${at}%, ${middle} 50%, ${last})`;
  const paint = () => document.querySelectorAll(".streets").forEach((host) => host.paint());
  let pending = null;
  const paintSoon = () => {
    cancelAnimationFrame(pending);
    pending = requestAnimationFrame(paint);
  };
  for (const map of maps) {
    map.lines = map.ends.map(([x1, y1, x2, y2], road) => [[x1, y1], ...(map.bends?.[road] ?? []), [x2, y2]]);
    const isUsed = (_, road) => map.sides.some((frames) => frames.some((percents) => percents[road]));
    const marks = [...(map.sites ?? []), ...bottlenecksOf(map)].map(({ xy }) => xy).filter(Boolean), used = coreOf(map.lines.filter(isUsed));
    map.view = new MapView([...map.lines.flat(), ...marks], used.length ? [...used, ...marks] : [], paintSoon);
  }
  chart(".streets", drawStreets);
  player(maps[0].seconds, paint)();
}
