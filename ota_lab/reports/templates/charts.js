// Charts are drawn at their real width, so that text keeps its size on a phone.
// Users' text only ever goes through textContent.
const data = JSON.parse(document.getElementById("data").textContent);
const SVG = document.getElementById("svg-namespace").namespaceURI;
const tip = document.getElementById("tip");

function draw(parent, tag, attributes = {}, text = null) {
  const node = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== null) node.textContent = text;
  return node;
}

const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const smallest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const whole = (value) => (Math.round(value) + 0).toLocaleString("en-US");
const brief = (value) => value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 5 });

// The end is kept too, since names often differ only there.
function shorten(text, most) {
  const letters = [...text], tail = Math.floor(most / 3);
  return letters.length > most ? [...letters.slice(0, most - 1 - tail), "…", ...letters.slice(-tail)].join("") : text;
}

function clock(seconds) {
  const minutes = ((Math.floor(seconds / 60) % 1440) + 1440) % 1440;
  return [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step + 0);
}

function linearAxis(low, high, format = brief) {
  if (high <= low) [low, high] = [low - (Math.abs(low) || 1) / 20, high + (Math.abs(high) || 1) / 20];
  const ticks = (count) => {
    const rough = (high - low) / count;
    const power = 10 ** Math.floor(Math.log10(rough));
    return multiples(low, high, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  };
  return { share: (value) => (value - low) / (high - low), ticks, format };
}

function timeAxis(low, high) {
  const ticks = (count) => {
    const minutes = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360].find((step) => (high - low) / (60 * step) <= count);
    return multiples(low, high, 60 * (minutes ?? 720));
  };
  return { share: (value) => (value - low) / (high - low || 1), ticks, format: clock };
}

// Gridlock costs ten times a good day, so a wide range of costs gets a logarithmic axis.
function costAxis(values) {
  const low = smallest(values), high = largest(values);
  if (low <= 0 || high < 5 * low) return paddedAxis(values);
  const [bottom, top] = [Math.log10(low / 1.15), Math.log10(high * 1.15)];
  const ticks = (count) =>
    multiples(Math.floor(bottom), top, 1)
      .flatMap((power) => (3 * (top - bottom) > count + 2 ? [1] : [1, 2, 5]).map((factor) => factor * 10 ** power))
      .filter((value) => Math.log10(value) >= bottom && Math.log10(value) <= top);
  return { share: (value) => (Math.log10(value) - bottom) / (top - bottom), ticks, format: brief, logarithmic: true };
}

function paddedAxis(values, format = brief) {
  const low = smallest(values), high = largest(values), pad = 0.06 * (high - low);
  return linearAxis(low - pad, high + pad, format);
}

// Draws the axes that are given, and returns the svg with the two maps from values to pixels.
function frame(host, { height, x, y, xTitle, yTitle, left = 44, bottom = xTitle ? 44 : 22, label }) {
  const width = host.clientWidth;
  const box = { left, right: width - 8, top: yTitle ? 28 : 8, bottom: height - bottom };
  const svg = draw(host, "svg", { width, height, role: "img", "aria-label": label });
  const toX = (value) => box.left + x.share(value) * (box.right - box.left);
  const toY = (value) => box.bottom - y.share(value) * (box.bottom - box.top);
  for (const value of y ? y.ticks((box.bottom - box.top) / 36) : []) {
    draw(svg, "line", { class: "grid", x1: box.left, x2: box.right, y1: toY(value), y2: toY(value) });
    draw(svg, "text", { x: box.left - 7, y: toY(value) + 4, "text-anchor": "end" }, y.format(value));
  }
  for (const value of x ? x.ticks((box.right - box.left) / 52) : []) {
    draw(svg, "line", { class: "grid", x1: toX(value), x2: toX(value), y1: y ? box.bottom : box.top, y2: box.bottom + 4 });
    draw(svg, "text", { x: toX(value), y: box.bottom + 17, "text-anchor": "middle" }, x.format(value));
  }
  if (xTitle) draw(svg, "text", { x: (box.left + box.right) / 2, y: height - 4, "text-anchor": "middle" }, xTitle);
  if (yTitle) draw(svg, "text", { x: 0, y: 12 }, yTitle);
  return { svg, box, toX, toY };
}

const path = (points) => points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

function line(svg, points, colour, { dashed = false, width = 2.2 } = {}) {
  const style = `fill: none; stroke: ${colour}; stroke-width: ${width}; stroke-linejoin: round`;
  return draw(svg, "polyline", { points: path(points), style, "stroke-dasharray": dashed ? "5 4" : "none" });
}

function band(svg, upper, lower, colour) {
  return draw(svg, "polygon", { points: path([...upper, ...[...lower].reverse()]), style: `fill: ${colour}; opacity: .16` });
}

// `describe(x, y)` is given the pointer's place in the node, and returns the lines of the tooltip.
function explain(node, describe) {
  const show = (event) => {
    const corner = node.getBoundingClientRect();
    tip.textContent = describe(event.clientX - corner.left, event.clientY - corner.top).join("\n");
    tip.hidden = false;
    tip.style.left = "0";
    tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${Math.max(4, event.clientY - tip.offsetHeight - 12)}px`;
  };
  node.addEventListener("pointermove", show);
  node.addEventListener("pointerdown", show);
  node.addEventListener("pointerleave", (event) => (tip.hidden = event.pointerType !== "touch"));
}
addEventListener("scroll", () => (tip.hidden = true), { passive: true });

// Draws into each match now, and again whenever its width changes.
function chart(selector, paint) {
  for (const host of document.querySelectorAll(selector)) {
    let drawnWidth = null;
    const repaint = () => {
      if (host.clientWidth === drawnWidth) return;
      drawnWidth = host.clientWidth;
      host.replaceChildren();
      paint(host, data.plays?.[host.dataset.play]);
    };
    repaint();
    new ResizeObserver(() => requestAnimationFrame(repaint)).observe(host);
    matchMedia("print").addEventListener("change", repaint); // Paper gets no animation frames.
  }
}

// Wires up the Play button and the slider over `seconds`. Returns the function that shows the slider's time.
function player(seconds, paint) {
  const slider = document.getElementById("time"), button = document.getElementById("play");
  let playing = null;
  const show = () => {
    const time = clock(seconds[slider.value]);
    document.getElementById("clock").textContent = time;
    slider.setAttribute("aria-valuetext", time);
    paint();
  };
  const setPlaying = (on) => {
    clearInterval(playing);
    button.textContent = on ? "Pause" : "Play";
    playing = !on ? null : setInterval(() => {
      slider.stepUp();
      show();
      if (slider.value === slider.max) setPlaying(false);
    }, 12000 / seconds.length);
  };
  button.addEventListener("click", () => {
    if (!playing && (slider.value === slider.max || slider.value === slider.defaultValue)) slider.value = 0;
    setPlaying(!playing);
  });
  slider.addEventListener("input", () => {
    setPlaying(false);
    show();
  });
  return show;
}
