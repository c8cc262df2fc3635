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
