// What a map shows: a centre in km, and a zoom of 1 for the busy part. All canvases that are steered share it.
class MapView {
  constructor(points, busyPoints, onChange) {
    const box = (among) => [0, 1].map((axis) => among.map((point) => point[axis])).map((own) => [smallest(own), largest(own)]);
    this.limits = box(points);
    this.home = box(busyPoints.length ? busyPoints : points);
    this.size = this.home.map(([low, high]) => high - low);
    this.onChange = onChange;
    this.zoom = 1;
    this.centre = this.home.map(([low, high]) => (low + high) / 2);
  }

  heightFor(width, most) {
    return Math.round(Math.max(0.6 * width, Math.min((width * this.size[1]) / (this.size[0] || 1e-9) + 50, 1.1 * width, most)));
  }

  // Pixels for a km, and the map from km to the pixels of a canvas.
  projection({ clientWidth: width, clientHeight: height }) {
    const margins = [24, 42], fits = [width, height].map((pixels, axis) => (pixels - 2 * margins[axis]) / (this.size[axis] || 1e-9));
    const scale = this.zoom * Math.min(...fits, 1e5), [cx, cy] = this.centre;
    return { scale, place: ([x, y]) => [width / 2 + (x - cx) * scale, height / 2 - (y - cy) * scale] };
  }

  // The point under the pixel `from` comes to lie under `to`.
  move(canvas, from, to, factor = 1) {
    const middle = [canvas.clientWidth / 2, canvas.clientHeight / 2], before = this.projection(canvas).scale;
    const widest = Math.min(1, ...this.limits.map(([low, high], axis) => this.size[axis] / (high - low) || 1));
    this.zoom = Math.min(Math.max(this.zoom * factor, widest), 256);
    const after = this.projection(canvas).scale;
    this.centre = this.centre.map((km, axis) => {
      const pixelsApart = (from[axis] - middle[axis]) / before - (to[axis] - middle[axis]) / after;
      return Math.min(Math.max(km + (axis ? -pixelsApart : pixelsApart), this.limits[axis][0]), this.limits[axis][1]);
    });
    this.onChange();
  }

  reset() {
    this.zoom = 1;
    this.centre = this.home.map(([low, high]) => (low + high) / 2);
    this.onChange();
  }

  steer(canvas) {
    const middle = () => [canvas.clientWidth / 2, canvas.clientHeight / 2];
    const zoomAt = (pixel, factor) => this.move(canvas, pixel, pixel, factor);
    const pixelOf = (event) => [event.offsetX, event.offsetY];
    const fingers = new Map();
    const grip = () => {
      const [[ax, ay], [bx, by] = [ax, ay]] = [...fingers.values()];
      return [[(ax + bx) / 2, (ay + by) / 2], Math.hypot(bx - ax, by - ay) || 1];
    };
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, pixelOf(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!fingers.has(event.pointerId)) return;
      const [from, wide] = grip();
      fingers.set(event.pointerId, pixelOf(event));
      const [to, wider] = grip();
      this.move(canvas, from, to, wider / wide);
    });
    for (const end of ["pointerup", "pointercancel"]) canvas.addEventListener(end, (event) => fingers.delete(event.pointerId));
    canvas.addEventListener("dblclick", (event) => zoomAt(pixelOf(event), 2));
    canvas.addEventListener("wheel", (event) => {
      // Until the map has been clicked, a bare wheel scrolls the page.
      if (!(event.ctrlKey || event.metaKey || document.activeElement === canvas)) return;
      event.preventDefault();
      zoomAt(pixelOf(event), 2 ** Math.max(-0.5, Math.min(0.5, -event.deltaY / (event.deltaMode ? 6 : 100))));
    }, { passive: false });

    const pan = (x, y) => () => this.move(canvas, [0, 0], [x, y]);
    const buttons = [["+", "Zoom in", () => zoomAt(middle(), 2)], ["−", "Zoom out", () => zoomAt(middle(), 0.5)], ["⌂", "Reset the map", () => this.reset()]];
    const keys = { "+": buttons[0][2], "=": buttons[0][2], "-": buttons[1][2], ArrowLeft: pan(60, 0), ArrowRight: pan(-60, 0), ArrowUp: pan(0, 60), ArrowDown: pan(0, -60) };
    canvas.tabIndex = 0;
    canvas.addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      keys[event.key]();
    });
    const bar = Object.assign(canvas.parentNode.appendChild(document.createElement("div")), { className: "zoom" });
    for (const [textContent, ariaLabel, onclick] of buttons) {
      bar.append(Object.assign(document.createElement("button"), { type: "button", title: ariaLabel, textContent, ariaLabel, onclick }));
    }
  }
}
