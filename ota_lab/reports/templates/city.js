// The maps and their time slider.

// Each ramp runs from 0 to 1: from empty to critical, and from just over critical to jammed.
const DARK_FLOWING = [[0, [36, 45, 57]], [0.5, [36, 100, 110]], [1, [56, 182, 184]]];
const FLOWING = matchMedia("(prefers-color-scheme: dark)").matches ? DARK_FLOWING : data.ramp.flowing;

function colourAt(ramp, share) {
  const at = Math.min(share, 1), next = Math.max(1, ramp.findIndex(([stop]) => stop >= at));
  const [[from, low], [to, high]] = [ramp[next - 1], ramp[next]];
  return low.map((channel, index) => Math.round(channel + ((high[index] - channel) * (at - from)) / (to - from)));
}

function loadColour(region, loadPercent) {
  const load = loadPercent / 100;
  if (load < data.ramp.overload) return colourAt(FLOWING, load);
  return colourAt(data.ramp.jamming, (load - 1) / (data.jamLoad[region] - 1));
}

for (const legend of document.querySelectorAll(".ramp div")) {
  const stops = (ramp, start) => ramp.map(([stop, rgb]) => `rgb(${rgb}) ${start + 50 * stop}%`);
  legend.style.background = `linear-gradient(90deg, ${[...stops(FLOWING, 0), ...stops(data.ramp.jamming, 50)]})`;
}

const slider = document.getElementById("time");
const busiestFlow = Math.max(1, largest(data.plays.flatMap((play) => play.flows.map(largest))));
const longestName = largest(data.regions.map((name) => name.length));
const mapPainters = new Map();

// Fits the regions into the host, and returns their centres and the side of a tile, in pixels.
function placeRegions(host) {
  const [xs, ys] = [0, 1].map((axis) => data.positions.map((position) => position[axis]));
  const tile = 0.68 * data.spacing;
  const [left, top] = [smallest(xs) - tile / 2, largest(ys) + tile / 2];
  const [across, down] = [largest(xs) + tile / 2 - left, top - smallest(ys) + tile / 2];
  const scale = Math.min((host.clientWidth - 2) / across, (xs.length > 20 ? 480 : 400) / down, 96 / tile);
  const svg = draw(host, "svg", { width: across * scale, height: down * scale, role: "img", "aria-label": "City map" });
  return { svg, size: tile * scale, centres: xs.map((x, region) => [(x - left) * scale, (top - ys[region]) * scale]) };
}

function drawTile(svg, region, [x, y], size, loadNow) {
  const box = draw(svg, "rect", { x: x - size / 2, y: y - size / 2, width: size, height: size, rx: 0.24 * size });
  explain(box, () => [data.regions[region], `${loadNow(region)}% of critical load`]);
  const roomy = size >= 44, fontSize = roomy ? 12 : 9.5, letters = Math.floor((size - 3) / (0.6 * fontSize));
  const shown = letters >= Math.min(5, longestName) ? shorten(data.regions[region], letters) : "";
  const label = draw(svg, "text", { x, y: y - (roomy ? 9 : 0), style: `font-size: ${fontSize}px` }, shown);
  const value = draw(svg, "text", { x, y: y + 8, style: "font-size: 14px; font-weight: 700" });
  return () => {
    const [red, green, blue] = loadColour(region, loadNow(region));
    box.setAttribute("fill", `rgb(${red},${green},${blue})`);
    label.style.fill = value.style.fill = 0.3 * red + 0.59 * green + 0.11 * blue > 120 ? "#1c2430" : "#fff";
    value.textContent = roomy ? `${loadNow(region)}%` : "";
  };
}

function drawMap(host) {
  const side = host.closest(".side");
  const shown = () => data.plays[side.dataset.play];
  const { svg, size, centres } = placeRegions(host);
  const links = data.links.map(([one, other]) =>
    draw(svg, "line", { x1: centres[one][0], y1: centres[one][1], x2: centres[other][0], y2: centres[other][1] }));
  const loadNow = (region) => shown().loadPercent[slider.value][region];
  const tiles = centres.map((centre, region) => drawTile(svg, region, centre, size, loadNow));
  mapPainters.set(side, () => {
    const play = shown(), now = slider.value;
    links.forEach((link, index) => link.setAttribute("stroke-width", 1 + (0.4 * size * play.flows[now][index]) / busiestFlow));
    tiles.forEach((paint) => paint());
    side.querySelector(".dot").style.background = play.colour;
    side.querySelector(".driving").textContent = whole(play.admitted[now] - play.arrived[now]);
    side.querySelector(".arrived").textContent = whole(play.arrived[now]);
    side.querySelector(".overdue").textContent = whole(play.overdue[now]);
  });
  showTime();
}

const showTime = player(data.seconds, () => mapPainters.forEach((paint) => paint()));

for (const select of document.querySelectorAll(".side select")) {
  select.addEventListener("change", () => {
    select.closest(".side").dataset.play = select.value;
    showTime();
  });
}
chart(".map", drawMap);
