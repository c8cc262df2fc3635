// COC against a swept number.
chart(".swept", (host) => {
  const { series, axis, isShare, title } = data.charts[host.dataset.chart];
  const all = series.flatMap(({ points }) => points);
  const x = paddedAxis(all.map(([place]) => place), isShare ? (share) => `${+(100 * share).toPrecision(6)}%` : brief);
  const y = costAxis(all.flatMap((point) => point.slice(1)));
  const { svg, toX, toY } = frame(host, {
    height: Math.min(420, Math.max(300, host.clientWidth / 2)), left: 54, label: title,
    x, xTitle: axis, y, yTitle: `COC, vehicle-steps${y.logarithmic ? " (logarithmic)" : ""}`,
  });
  for (const { label, colour, points, isBound, isLevel } of series) {
    const [means, lows, highs] = [1, 2, 3].map((part) => points.map((point) => [toX(point[0]), toY(point[part])]));
    band(svg, highs, lows, `var(--${colour})`).style.pointerEvents = "none";
    line(svg, means, `var(--${colour})`, { dashed: isBound, width: isBound ? 1.4 : 2.2 });
    means.forEach(([cx, cy], index) => {
      const style = `fill: ${isBound || isLevel ? "transparent" : `var(--${colour})`}; stroke: transparent; stroke-width: 10`;
      const [place, mean] = points[index];
      explain(draw(svg, "circle", { cx, cy, r: 4, style }), () => [label, `${axis} ${x.format(place)}`, `COC ${whole(mean)}`]);
    });
  }
});
