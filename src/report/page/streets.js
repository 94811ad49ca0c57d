// Draws street names on the canvas, and looks up the street of a mark (a drawn map point).

class Streets {
  static FONT = "11px system-ui, sans-serif";
  static REPEAT_PX = 320;
  static MAX_LABELS = 80;

  constructor({ marks, roads: [from, to], street, streets }) {
    this.names = streets;
    this.streetByMark = new Int32Array(marks.x.length).fill(-1);
    this.lengthsM = streets.map(() => 0);
    // Each run holds up to 20 consecutive segments of one street, and is a candidate for a label.
    const runs = [];
    street.forEach((number, i) => {
      if (number < 0) return;
      this.streetByMark[from[i]] = this.streetByMark[to[i]] = number;
      this.lengthsM[number] += Math.hypot(marks.x[to[i]] - marks.x[from[i]], marks.y[to[i]] - marks.y[from[i]]);
      if (street[i - 1] === number && to[i - 1] === from[i] && runs.at(-1).length < 20) runs.at(-1).push(i);
      else runs.push([i]);
    });
    const candidate = (run) => {
      const middle = run.length >> 1;
      const [a, b] = [from[run[Math.max(middle - 3, 0)]], to[run[Math.min(middle + 2, run.length - 1)]]];
      const angle = Math.atan((marks.y[a] - marks.y[b]) / (marks.x[b] - marks.x[a])) || 0;
      return { number: street[run[0]], x: (marks.x[a] + marks.x[b]) / 2, y: (marks.y[a] + marks.y[b]) / 2, angle };
    };
    this.candidates = runs.sort((a, b) => b.length - a.length).map(candidate);
  }

  at(mark) {
    return this.names[this.streetByMark[mark]];
  }

  paint(view) {
    const { pen } = view;
    Object.assign(pen, { font: Streets.FONT, textAlign: "center", textBaseline: "bottom", lineJoin: "round" });
    Object.assign(pen, { fillStyle: "#33404d", strokeStyle: "#ffffff", lineWidth: 3 });
    const drawn = [];
    // Names are omitted when zoomed far out, because they would hide the data.
    for (const { number, x, y, angle } of view.pixelsPerM < 0.15 ? [] : this.candidates) {
      const [left, top] = [view.left(x), view.top(y)];
      if (left < 30 || top < 20 || left > view.width - 30 || top > view.height - 20) continue;
      const width = 6 * this.names[number].length;
      const isCrowded = (other) =>
        Math.hypot(other.left - left, other.top - top) < (other.number === number ? Streets.REPEAT_PX : (other.width + width) / 2 + 8);
      if (this.lengthsM[number] * view.pixelsPerM < width || drawn.some(isCrowded)) continue;
      pen.save();
      pen.translate(left, top);
      pen.rotate(angle);
      pen.strokeText(this.names[number], 0, -5);
      pen.fillText(this.names[number], 0, -5);
      pen.restore();
      if (drawn.push({ number, left, top, width }) === Streets.MAX_LABELS) break;
    }
  }
}
