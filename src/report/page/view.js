// A canvas that pans and zooms in the map's metres, and its drawing primitives.

class View {
  // `paint` draws everything. `hover` receives the place under the pointer, and `pick` the place
  // that was selected. Each receives null when there is no longer such a place.
  constructor(canvas, { paint, hover, pick }) {
    Object.assign(this, { canvas, paint, x: 0, y: 0, pixelsPerM: 1, pen: canvas.getContext("2d") });
    this.measure();
    new ResizeObserver(() => (this.measure(), this.redraw())).observe(canvas);
    this.followPointers(hover, pick);
    canvas.ondblclick = (event) => (pick(null), this.zoom(2, event.offsetX, event.offsetY));
    const wheel = (event) => {
      // The wheel scrolls the page until the map is selected.
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
    canvas.onkeydown = (event) => {
      const step = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (step) this.pan(...step.map((px) => (event.shiftKey ? px / 10 : px)));
      else if (factor) this.zoom(factor);
      else if (event.key === "Enter" || event.key === " ") pick({ x: this.x, y: this.y });
      else if (event.key === "Escape") pick(null);
      else return;
      event.preventDefault();
    };
  }

  // One pointer pans, or selects a place if it barely moves. Two pointers pinch to zoom.
  followPointers(hover, pick) {
    const { canvas } = this;
    const pressed = new Map();
    let movedPx = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      movedPx = pressed.size ? Infinity : 0;
      pressed.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onpointermove = ({ pointerId, offsetX: left, offsetY: top }) => {
      if (!pressed.has(pointerId)) return hover(this.place(left, top));
      const [lastLeft, lastTop] = pressed.get(pointerId);
      const other = [...pressed].find(([id]) => id !== pointerId)?.[1];
      const distancePx = (x, y) => Math.max(Math.hypot(x - other[0], y - other[1]), 1);
      if (other) this.zoom(distancePx(left, top) / distancePx(lastLeft, lastTop), ...other);
      else this.pan(left - lastLeft, top - lastTop);
      movedPx += Math.hypot(left - lastLeft, top - lastTop);
      pressed.set(pointerId, [left, top]);
    };
    canvas.onpointerup = (event) => pressed.delete(event.pointerId) && movedPx < 6 && pick(this.place(event.offsetX, event.offsetY));
    canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
    canvas.onpointerleave = () => hover(null);
  }

  measure() {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    [this.canvas.width, this.canvas.height] = [this.width, this.height].map((px) => px * devicePixelRatio);
  }

  left = (x) => this.width / 2 + (x - this.x) * this.pixelsPerM;
  top = (y) => this.height / 2 - (y - this.y) * this.pixelsPerM;

  place(left, top) {
    return { x: this.x + (left - this.width / 2) / this.pixelsPerM, y: this.y - (top - this.height / 2) / this.pixelsPerM };
  }

  pan(right, down) {
    Object.assign(this, this.place(this.width / 2 - right, this.height / 2 - down));
    this.redraw();
  }

  zoom(factor, left = this.width / 2, top = this.height / 2) {
    const anchor = this.place(left, top);
    this.pixelsPerM = Math.min(Math.max(this.pixelsPerM * factor, 1e-4), 400);
    this.pan(left - this.left(anchor.x), top - this.top(anchor.y));
  }

  // Fits the view to the places whose index passes `keep`, showing at least `minSizeM` across.
  fit({ x, y }, minSizeM, keep = () => true) {
    let [west, east, south, north] = [Infinity, -Infinity, Infinity, -Infinity];
    for (let i = 0; i < x.length; i++) {
      if (!keep(i)) continue;
      [west, east] = [Math.min(west, x[i]), Math.max(east, x[i])];
      [south, north] = [Math.min(south, y[i]), Math.max(north, y[i])];
    }
    if (west > east) return this.redraw();
    [this.x, this.y] = [(west + east) / 2, (south + north) / 2];
    const [widthSpanM, heightSpanM] = [east - west, north - south].map((m) => Math.max(m, minSizeM));
    this.pixelsPerM = 0.88 * Math.min(this.width / widthSpanM, this.height / heightSpanM) || 1;
    this.redraw();
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
      this.pen.clearRect(0, 0, this.width, this.height);
      this.paint(this);
    });
  }

  // `each` calls its argument with the endpoints of every line. Lines that are off the canvas, and
  // tiny ones on a pixel that is already drawn, are skipped so that a whole city draws quickly.
  lines(colour, width, each) {
    const { pen, width: wide, height: high } = this;
    const drawn = new Uint8Array(wide * high);
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width, lineCap: "round" });
    let count = 0;
    pen.beginPath();
    each((x1, y1, x2, y2) => {
      const a = this.left(x1), b = this.top(y1), c = this.left(x2), d = this.top(y2);
      if (Math.max(a, c) < 0 || Math.min(a, c) >= wide || Math.max(b, d) < 0 || Math.min(b, d) >= high) return;
      if (Math.abs(a - c) + Math.abs(b - d) < 2) {
        if (!drawn[(b | 0) * wide + (a | 0)]++) pen.fillRect(a - width / 2, b - width / 2, width, width);
        return;
      }
      pen.moveTo(a, b);
      pen.lineTo(c, d);
      // A long path takes far longer to stroke than its parts.
      if (++count % 200 === 0) pen.stroke(), pen.beginPath();
    });
    pen.stroke();
  }

  ring({ x, y }) {
    Object.assign(this.pen, { strokeStyle: "#d55e00", lineWidth: 3 });
    this.pen.beginPath();
    this.pen.arc(this.left(x), this.top(y), 11, 0, 2 * Math.PI);
    this.pen.stroke();
  }

  // Draws a dot for each place that has a value. Overlapping dots are merged into one that shows
  // their mean, or the first value if `canAverage` is false.
  dots({ x, y }, valueOf, colourOf, widthM, canAverage = true) {
    const size = Math.min(Math.max(widthM * this.pixelsPerM, 3), 16);
    const cell = Math.max(3, size / 2), columns = Math.ceil(this.width / cell);
    const bins = new Map();
    for (let i = 0; i < x.length; i++) {
      const left = this.left(x[i]), top = this.top(y[i]);
      if (left < 0 || top < 0 || left >= this.width || top >= this.height) continue;
      const value = valueOf(i);
      if (value == null) continue;
      const key = Math.floor(top / cell) * columns + Math.floor(left / cell), bin = bins.get(key);
      if (!bin) bins.set(key, { left, top, sum: value, count: 1 });
      else if (canAverage) (bin.sum += value), bin.count++;
    }
    const { pen } = this;
    let last = null;
    this.hasDots ||= bins.size > 0;
    for (const { left, top, sum, count } of bins.values()) {
      const colour = colourOf(sum / count);
      if (colour !== last) pen.fillStyle = last = colour;
      if (size < 5) pen.fillRect(left - size / 2, top - size / 2, size, size);
      else pen.beginPath(), pen.arc(left, top, size / 2, 0, 2 * Math.PI), pen.fill();
    }
  }
}
