const streets = data.map;
// Percent, and its colour.
const STOPS = streets.isSimulated
  ? [[100, [64, 168, 160]], [150, [226, 190, 70]], [200, [230, 130, 40]], [400, [170, 25, 45]]]
  : [[0, [190, 215, 215]], [80, [64, 168, 160]], [100, [226, 190, 70]], [150, [170, 25, 45]]];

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
function changesNow() {
  const begin = streets.seconds[slider.value], end = begin + streets.frameSeconds;
  return (streets.changes ?? []).filter(([, from, to]) => from < end && to > begin).sort((a, b) => b[3] - a[3]);
}

function describeChange([, from, to, share, turn]) {
  const what = share ? `${whole(100 * share)}% of its usual capacity` : "closed";
  const [since, until] = [from > streets.seconds[0], to < streets.seconds.at(-1) + streets.frameSeconds];
  return `${turn ? `${shorten(turn, 60)}: ` : ""}${what}${since ? ` from ${clock(from)}` : ""}${until ? ` until ${clock(to)}` : ""}`;
}

const painters = [];

function drawStreets(host) {
  const lines = streets.ends.map(([x1, y1, x2, y2], road) => [[x1, y1], ...(streets.bends?.[road] ?? []), [x2, y2]]);
  const [xs, ys] = [0, 1].map((axis) => lines.flat().map((point) => point[axis]));
  const [west, north, width, margin] = [smallest(xs), largest(ys), host.clientWidth, 14];
  const [wide, tall] = [largest(xs) - west, north - smallest(ys)];
  const scale = Math.min((width - 2 * margin) / (wide || 1e-9), Math.min(1.25 * width, 560) / (tall || 1e-9));
  const height = tall * scale + 2 * margin, left = (width - wide * scale) / 2;
  const place = (x, y) => [left + (x - west) * scale, margin + (north - y) * scale];
  const stroke = Math.min(3.2, Math.max(0.7, width / 11 / Math.sqrt(streets.ends.length)));
  const drawn = lines.map((line, road) => toTheRight(line.map((point) => place(...point)), 0.55 * stroke * streets.widths[road]));
  const paths = drawn.map((points) => new Path2D(`M${points.join("L")}`));
  const canvas = host.appendChild(document.createElement("canvas")), pen = canvas.getContext("2d");
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  pen.scale(devicePixelRatio, devicePixelRatio);
  const now = () => streets.sides[host.dataset.side][slider.value];
  painters[host.dataset.side] = () => {
    const percents = now(), style = getComputedStyle(host);
    pen.clearRect(0, 0, width, height);
    pen.lineCap = pen.lineJoin = "round";
    const trace = (road, colour, wider = 0) => {
      pen.strokeStyle = colour;
      pen.lineWidth = stroke * streets.widths[road] + wider;
      pen.stroke(paths[road]);
    };
    const empty = style.getPropertyValue("--rule");
    const fill = (road) => trace(road, percents[road] ? shade(percents[road]) : empty);
    [...percents.keys()].sort((a, b) => percents[a] - percents[b]).forEach(fill);
    const changes = changesNow();
    for (const [road, , , share] of changes) trace(road, style.getPropertyValue(share ? (share < 1 ? "--series-1" : "--series-3") : "--ink"), 6);
    for (const [road] of changes) fill(road);
    Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", lineWidth: 3.5, lineJoin: "round" });
    Object.assign(pen, { strokeStyle: style.getPropertyValue("--card"), fillStyle: style.getPropertyValue("--ink") });
    const labelled = [];
    data.bottlenecks.forEach(({ xy }, index) => {
      if (!xy || Number(host.dataset.side) < streets.sides.length - 1) return;
      let [x, y] = place(...xy);
      while (labelled.some(([a, b]) => Math.abs(a - x) < 13 && Math.abs(b - y) < 12)) x += 6;
      labelled.push([x, y]);
      pen.strokeText(index + 1, x, y + 4);
      pen.fillText(index + 1, x, y + 4);
    });
  };
  explain(canvas, (x, y) => {
    // Of roads that lie on each other, the busiest is drawn on top.
    const distances = drawn.map((points, road) => distanceTo(points, x, y) - 1e-6 * now()[road]);
    const road = distances.indexOf(smallest(distances)), percent = now()[road];
    const said = streets.isSimulated ? `${(percent / 100).toFixed(1)} times as long as in light traffic` : percent < 9999 ? `${percent}% of capacity` : "far over capacity";
    const names = [streets.streets?.[road], streets.names[road]].filter(Boolean).map((name) => shorten(name, 60));
    const changes = changesNow().filter(([changed]) => changed === road).map(describeChange);
    return [...names, percent ? said : "no traffic", ...changes];
  });
  painters[host.dataset.side]();
}

const slider = document.getElementById("time");
if (slider) {
  const [first, second, middle, last] = STOPS.map(([percent]) => shade(percent));
  const at = (50 * (STOPS[1][0] - STOPS[0][0])) / (STOPS[2][0] - STOPS[0][0]);
  document.querySelector(".ramp div").style.background = `linear-gradient(90deg, ${first}, ${second} ${at}%, ${middle} 50%, ${last})`;
  chart(".streets", drawStreets);
  player(streets.seconds, () => painters.forEach((paint) => paint()))();
}

const inPercent = (value) => `${whole(value)}%`;

chart("#arrival-curves", (host) => {
  const { seconds } = data.arrivals;
  const x = timeAxis(seconds[0], seconds.at(-1)), y = linearAxis(0, 100, inPercent);
  const { svg, toX, toY } = frame(host, { height: 280, x, y, yTitle: "arrived", label: "Arrivals so far" });
  const curves = [["noAdvice", "plain", 2.2], ["wanted", "ink", 1.5], ["promised", "series-2", 4.5], ["simulated", "series-0", 2]];
  for (const [name, colour, width] of curves.filter(([name]) => data.arrivals[name])) {
    const points = seconds.map((time, index) => [toX(time), toY(data.arrivals[name][index])]);
    line(svg, points, `var(--${colour})`, { dashed: name === "wanted", width });
  }
});

function drawBins(host, { edges, shares }, xTitle) {
  const y = linearAxis(0, 112 * largest(shares), inPercent);
  const { svg, box, toY } = frame(host, { height: 280, y, xTitle, yTitle: "travellers", label: xTitle });
  const width = (box.right - box.left) / shares.length;
  const marks = [...edges.map((edge) => `−${edge}`).reverse(), ...edges.map((edge) => `+${edge}`)];
  shares.forEach((share, index) => {
    const side = Math.sign(index - edges.length), x = box.left + index * width, top = toY(100 * share);
    const style = `fill: var(--${["early", "series-0", "late"][side + 1]})`;
    draw(svg, "rect", { x: x + 1, y: top, width: width - 2, height: box.bottom - top, style });
    const text = share >= 0.005 ? inPercent(100 * share) : "<1%";
    if (share > 0) draw(svg, "text", { x: x + width / 2, y: top - 5, "text-anchor": "middle" }, text);
    if (index) draw(svg, "text", { x, y: box.bottom + 17, "text-anchor": "middle" }, marks[index - 1]);
  });
}

function drawCourses(host, values, format, yTitle) {
  // The first days can cost many times as much as the rest, and are left to run off the top.
  const later = data.courses.flatMap((course) => values(course).slice(Math.floor(course.day.length / 10)));
  const [top, last] = [1.15 * largest(later) || 1, largest(data.courses.map(({ day }) => day.at(-1)))];
  const axes = { x: linearAxis(0, Math.max(last, 10)), y: linearAxis(0, top, format) };
  const { svg, toX, toY } = frame(host, { height: 260, ...axes, xTitle: "day", yTitle, label: yTitle });
  data.courses.forEach((course, index) => {
    const points = values(course).map((value, at) => [toX(course.day[at]), toY(value)]).filter(([, y]) => y >= toY(top));
    const [colour, [cx, cy]] = [`var(--series-${index})`, points.at(-1)];
    line(svg, points, colour, { width: 1.5 });
    draw(svg, "circle", { cx, cy, r: 3, style: `fill: ${colour}` });
  });
}

chart("#gaps", (host) => drawCourses(host, (course) => course.relative_gap.map((gap) => 100 * gap), (gap) => `${brief(gap)}%`, "relative gap"));
chart("#costs", (host) => drawCourses(host, (course) => course.cost_minutes, brief, "cost, without tolls"));
chart("#misses", (host) => drawBins(host, data.misses, "simulated arrival, minutes from the promise"));
chart("#shift-bars", (host) => drawBins(host, data.shifts, "planned arrival, minutes from the wish"));

chart("#shift-band", (host) => {
  // A single stretch is widened, so that it shows.
  const only = data.shiftsByTime.length === 1 && data.shiftsByTime[0];
  const rows = only ? [-150, 150].map((offset) => [only[0] + offset, ...only.slice(1)]) : data.shiftsByTime;
  const x = timeAxis(rows[0][0], rows.at(-1)[0]), y = paddedAxis([-1, 1, ...rows.flatMap((row) => row.slice(1))]);
  const titles = { xTitle: "wanted arrival", yTitle: "minutes late (+) or early (−)", label: "Shifts by wanted time" };
  const { svg, toX, toY } = frame(host, { height: 280, x, y, ...titles });
  const [low, median, high] = [1, 2, 3].map((column) => rows.map((row) => [toX(row[0]), toY(row[column])]));
  band(svg, high, low, "var(--series-0)");
  line(svg, median, "var(--series-0)");
});

chart("#prices", (host) => {
  const points = data.bottlenecks.flatMap((limit) => limit.tolls), times = points.map(([time]) => time);
  const x = timeAxis(smallest(times), largest(times)), y = linearAxis(0, 1.05 * largest(points.map(([, toll]) => toll)));
  const { svg, toX, toY } = frame(host, { height: 260, x, y, yTitle: "toll, minutes", label: "Tolls through the peak" });
  data.bottlenecks.forEach(({ tolls }, index) => {
    if (tolls.length) line(svg, tolls.map(([time, toll]) => [toX(time), toY(toll)]), `var(--series-${index})`);
  });
});
