// A run's charts, other than the maps.
const frames = data.seconds.length;
const timeOfDay = timeAxis(data.seconds[0], data.seconds[frames - 1]);
const indexAt = (share, count) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
const frameAt = (box, x) => indexAt((x - box.left) / (box.right - box.left), frames);

chart(".curves", (host, play) => {
  const y = linearAxis(0, 1.04 * largest(data.plays.flatMap(({ admitted, desired }) => [admitted.at(-1), desired.at(-1)])));
  const { svg, box, toX, toY } = frame(host, { height: 240, x: timeOfDay, y, label: "Cumulative vehicles" });
  const [admitted, arrived, desired] = [play.admitted, play.arrived, play.desired].map((counts) =>
    counts.map((count, index) => [toX(data.seconds[index]), toY(count)]));
  band(svg, admitted, arrived, "var(--series-2)");
  line(svg, admitted, "var(--series-2)");
  line(svg, arrived, "var(--series-0)", { width: 2.6 });
  if (data.hasWantedTimes) line(svg, desired, "var(--ink)", { dashed: true, width: 1.4 });
  explain(svg, (x) => {
    const now = frameAt(box, x);
    return [clock(data.seconds[now]), `${whole(play.admitted[now])} left home`, `${whole(play.arrived[now])} arrived`,
      ...(data.hasWantedTimes ? [`${whole(play.desired[now])} want to have arrived`] : [])];
  });
});

chart(".gate", (host) => {
  const gate = Number(host.dataset.gate), label = "The share that a gate lets through";
  const { svg, box, toX, toY } = frame(host, { height: 170, x: timeOfDay, y: linearAxis(0, 105), yTitle: "%", label });
  // Lines often coincide, so each is thinner than the one beneath it.
  data.plays.forEach((play, index) => {
    const points = play.gatePercent[gate].map((share, now) => [toX(data.seconds[now]), toY(share)]);
    line(svg, points, play.colour, { width: 3.4 - (2 * index) / Math.max(data.plays.length - 1, 1) });
  });
  explain(svg, (x) => {
    const now = frameAt(box, x);
    return [clock(data.seconds[now]), ...data.plays.map((play) => `${shorten(play.name, 30)}: ${play.gatePercent[gate][now]}%`)];
  });
});

function heatPicture(play) {
  const canvas = Object.assign(document.createElement("canvas"), { width: frames, height: data.regions.length });
  const pixels = new ImageData(canvas.width, canvas.height);
  play.loadPercent.forEach((loads, now) =>
    loads.forEach((load, region) => pixels.data.set([...loadColour(region, load), 255], 4 * (region * frames + now))));
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas.toDataURL();
}

chart(".heat", (host, play) => {
  const count = data.regions.length, rowHeight = Math.min(Math.max(12, Math.min(30, 240 / count)), 600 / count);
  const names = data.regions.map((name) => shorten(name, 11));
  const left = 10 + 6.8 * largest(names.map((name) => name.length));
  const { svg, box } = frame(host, { height: count * rowHeight + 30, x: timeOfDay, left, label: "Load by region over time" });
  const area = { x: box.left, y: box.top, width: box.right - box.left, height: count * rowHeight };
  draw(svg, "image", { ...area, href: heatPicture(play), preserveAspectRatio: "none" });
  names.forEach((name, region) => {
    const y = box.top + region * rowHeight;
    if (rowHeight >= 8) draw(svg, "line", { x1: box.left, x2: box.right, y1: y, y2: y, style: "stroke: var(--card)" });
    if (region % Math.ceil(12 / rowHeight)) return;
    draw(svg, "text", { x: box.left - 6, y: y + rowHeight / 2 + 4, "text-anchor": "end" }, name);
  });
  explain(svg, (x, y) => {
    const now = frameAt(box, x), region = indexAt((y - box.top) / area.height, count);
    return [data.regions[region], `${clock(data.seconds[now])}: ${play.loadPercent[now][region]}% of critical load`];
  });
});

chart(".mfd", (host) => {
  const region = Number(host.dataset.region), curve = data.mfds[region];
  const jam = curve.at(-1)[0], capacity = largest(curve.map(([, outflow]) => outflow));
  const paths = data.plays.map(({ mfdPath: [crowds, outflows] }) =>
    crowds[region].map((crowd, now) => [(crowd * jam) / 1000, (outflows[region][now] * capacity) / 1000]));
  const top = largest([capacity, ...paths.flat().map(([, outflow]) => outflow)]);
  const { svg, toX, toY } = frame(host, {
    height: 170, x: linearAxis(0, 1.04 * jam), y: linearAxis(0, 1.05 * top), xTitle: "vehicles", bottom: 38,
    label: `Outflow against vehicles in ${data.regions[region]}`,
  });
  const place = ([crowd, outflow]) => [toX(crowd), toY(outflow)];
  const fullest = paths.map((points) => points.reduce((a, b) => (b[0] > a[0] ? b : a)));
  // The longest path goes underneath.
  const order = data.plays.map((_, index) => index).sort((a, b) => fullest[b][0] - fullest[a][0]);
  for (const index of order) line(svg, paths[index].map(place), data.plays[index].colour, { width: 1.8 }).style.opacity = 0.8;
  line(svg, curve.map(place), "var(--ink)", { dashed: true, width: 1.1 });
  for (const index of order) {
    const [cx, cy] = place(fullest[index]);
    draw(svg, "circle", { cx, cy, r: 4, style: `fill: ${data.plays[index].colour}; stroke: var(--card)` });
  }
  explain(svg, () => [data.regions[region], `capacity ${whole(capacity)} veh/h, jam at ${whole(jam)} vehicles`,
    ...data.plays.map((play, index) => `${shorten(play.name, 30)}: up to ${whole(fullest[index][0])} vehicles`)]);
});

const LATENESS = ["30+", "15–30", "5–15", "1–5", "±1", "1–5", "5–15", "15–30", "30+", "never"];

chart(".spread", (host, play) => {
  const top = largest(data.plays.flatMap((other) => other.lateness));
  const { svg, box } = frame(host, { height: 210, left: 0, bottom: 40, label: "Drivers by minutes early or late" });
  const slot = (box.right + 8) / LATENESS.length, tallest = box.bottom - box.top - 12;
  const centred = (x, y, text, style = "") => draw(svg, "text", { x, y, "text-anchor": "middle", style }, text);
  draw(svg, "line", { class: "grid", x1: 0, x2: box.right + 8, y1: box.bottom, y2: box.bottom });
  play.lateness.forEach((share, bin) => {
    const colour = bin < 4 ? "--early" : bin === 4 ? "--series-0" : bin < 9 ? "--late" : "--never";
    const height = (tallest * share) / top, middle = (bin + 0.5) * slot, percent = 100 * share;
    draw(svg, "rect", { x: middle - 0.4 * slot, y: box.bottom - height, width: 0.8 * slot, height, rx: 3, style: `fill: var(${colour})` });
    if (percent >= 0.05) centred(middle, box.bottom - height - 5, `${percent.toFixed(percent < 1 ? 1 : 0)}%`, "fill: var(--ink)");
    centred(middle, box.bottom + 15, LATENESS[bin], `font-size: ${Math.min(11.5, slot / 3.1)}px`);
  });
  centred(2 * slot, box.bottom + 34, "minutes early");
  centred(7 * slot, box.bottom + 34, "minutes late");
});

chart("#days-chart", (host) => {
  const x = costAxis(data.days.flat()), rowHeight = 58;
  const xTitle = `COC, vehicle-steps${x.logarithmic ? " (logarithmic)" : ""}`;
  const { svg, box, toX } = frame(host, { height: rowHeight * data.days.length + 52, x, xTitle, left: 8, label: "COC of each day" });
  data.days.forEach((costs, index) => {
    const play = data.plays[index], middle = box.top + rowHeight * index + 36;
    draw(svg, "text", { class: "label", x: box.left, y: middle - 20 }, shorten(play.name, 40));
    costs.forEach((cost, day) => {
      const cy = middle + 20 * (((day * 0.618 + 0.5) % 1) - 0.5);
      const dot = draw(svg, "circle", { cx: toX(cost), cy, r: 4.5, style: `fill: ${play.colour}; opacity: .55` });
      explain(dot, () => [`seed ${data.seeds[day]}`, `COC ${whole(cost)}`]);
    });
    const mean = toX(costs.reduce((sum, cost) => sum + cost) / costs.length);
    line(svg, [[mean, middle - 14], [mean, middle + 14]], "var(--ink)");
  });
});

chart("#front-chart", (host) => {
  const { points, nash, anchors } = data.front, relaxed = data.front.relaxed ?? [];
  const all = [...points, ...relaxed, ...Object.values(anchors ?? {})];
  const { svg, box, toX, toY } = frame(host, {
    height: Math.min(420, Math.max(300, host.clientWidth / 2)), left: 54, label: "The Pareto front",
    x: paddedAxis(all.map((point) => point.ota)), xTitle: "OTA: time early or late, vehicle-steps",
    y: paddedAxis(all.map((point) => point.ttt)), yTitle: "TTT: time on the road, vehicle-steps",
  });
  const place = (point) => [toX(point.ota), toY(point.ttt)];
  const along = (front) => [...front].sort((a, b) => a.ota - b.ota).map(place);
  const mark = (point, name, r, style) => {
    const [cx, cy] = place(point), beta = point.beta == null ? "" : `, β = ${+point.beta.toFixed(3)}`;
    explain(draw(svg, "circle", { cx, cy, r, style }), () => [name + beta, `OTA ${whole(point.ota)}`, `TTT ${whole(point.ttt)}`]);
  };
  if (relaxed.length) band(svg, along(points), along(relaxed), "var(--plain)");
  line(svg, along(relaxed), "var(--plain)", { dashed: true, width: 1.6 });
  line(svg, along(points), "var(--series-0)");
  for (const point of relaxed) mark(point, "relaxed", 3, "fill: var(--card); stroke: var(--plain); stroke-width: 1.5");
  for (const point of points) mark(point, "realised", 5, "fill: var(--series-0); stroke: var(--card); stroke-width: 1.5");
  const named = [[anchors?.ota, "most punctual", "--ink"], [anchors?.ttt, "quickest", "--ink"], [nash, "Nash bargain", "--series-2"]];
  for (const [point, name, colour] of named.filter(([point]) => point)) {
    mark(point, name, 8.5, `fill: transparent; stroke: var(${colour}); stroke-width: 2.5`);
    const [x, y] = place(point), fits = x + 100 < box.right;
    draw(svg, "text", { class: "label", x: x + (fits ? 13 : 8), y: y - (fits ? 8 : 15), "text-anchor": fits ? "start" : "end" }, name);
  }
});
