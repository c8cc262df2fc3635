const heightOf = (host) => parseFloat(getComputedStyle(host).getPropertyValue("--chart")) || 240;

chart("#held-up", (host) => {
  const { seconds, sides } = data.heldUp;
  const x = timeAxis(seconds[0], seconds.at(-1)), y = linearAxis(0, Math.max(1.05 * largest(sides.flat()), 10));
  const { svg, toX, toY } = frame(host, { height: heightOf(host), x, y, yTitle: "drivers held up", label: "Drivers held up through the morning" });
  sides.forEach((counts, side) => line(svg, seconds.map((time, at) => [toX(time), toY(counts[at])]), `var(--${side ? "series-0" : "plain"})`));
});

chart("#front", (host) => {
  const points = [[0, 0], ...data.front, ...data.listed];
  const x = linearAxis(0, 1.1 * largest(points.map(([shift]) => shift)) || 1), y = paddedAxis(points.flatMap((point) => point.slice(1)));
  const titles = { xTitle: "mean shift of a start, minutes", yTitle: "minutes saved for each driver", label: "Shift against gain" };
  const { svg, toX, toY } = frame(host, { height: heightOf(host), x, y, ...titles });
  line(svg, data.front.map(([shift, saved]) => [toX(shift), toY(saved)]), "var(--plain)", { width: 1.5 });
  data.listed.forEach(([shift, saved, low, high], at) => {
    const colour = `var(--${at ? "ink" : "series-0"})`, [cx, cy] = [toX(shift), toY(saved)];
    const isBehind = data.listed.slice(0, at).some(([other, gain]) => Math.hypot(toX(other) - cx, toY(gain) - cy) < 16);
    line(svg, [[cx, toY(low)], [cx, toY(high)]], colour, { width: 1 });
    draw(svg, "circle", { cx, cy, r: at ? 3.5 : 5, style: `fill: ${colour}` });
    draw(svg, "text", { class: "label", x: cx + 7, y: cy + (isBehind ? 16 : -5) }, String.fromCharCode(65 + at));
  });
});
