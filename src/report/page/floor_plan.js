// Draws the floor plan under the layers, and looks up the room at a place.

class FloorPlan {
  static FILLS = { outline: "#ffffff", open: "#ffffff", room: "#e9edf1" };

  constructor({ spaces, images }, onLoad) {
    this.spaces = spaces.map(({ rings, ...space }) => {
      const path = new Path2D(rings.map((ring) => `M${ring.join("L")}Z`).join(""));
      const [xs, ys] = [0, 1].map((axis) => rings.flat().map((corner) => corner[axis]).sort((a, b) => a - b));
      return { ...space, path, x: (xs[0] + xs.at(-1)) / 2, y: (ys[0] + ys.at(-1)) / 2, widthM: xs.at(-1) - xs[0] };
    });
    // Browsers tell PNG from JPEG by the content.
    this.images = images.map((image) => ({ ...image, node: element("img", { src: `data:image/png;base64,${image.content}`, onload: onLoad }) }));
    this.tester = element("canvas").getContext("2d");
  }

  roomAt({ x, y }, floor) {
    const contains = (space) => space.floor === floor && space.kind !== "outline" && this.tester.isPointInPath(space.path, x, y, "evenodd");
    return this.spaces.findLast(contains)?.name;
  }

  paint(view, floor) {
    const { pen, pixelsPerM } = view;
    const spaces = this.spaces.filter((space) => space.floor === floor);
    pen.save();
    pen.transform(pixelsPerM, 0, 0, -pixelsPerM, view.left(0), view.top(0));
    Object.assign(pen, { strokeStyle: "#9aa6b2", lineWidth: 1 / pixelsPerM });
    for (const { kind, path } of spaces) {
      pen.fillStyle = FloorPlan.FILLS[kind];
      pen.fill(path, "evenodd");
      pen.stroke(path);
    }
    const image = this.images.find((candidate) => candidate.floor === floor && candidate.node.naturalWidth);
    if (image) {
      pen.translate(image.x, image.y);
      pen.rotate((-image.bearing_deg * Math.PI) / 180);
      pen.scale(image.metres_per_pixel, -image.metres_per_pixel);
      pen.globalAlpha = 0.3;
      pen.drawImage(image.node, 0, -image.node.naturalHeight);
    }
    pen.restore();
    Object.assign(pen, { font: Streets.FONT, textAlign: "center", textBaseline: "middle", fillStyle: "#5b6875" });
    for (const space of spaces.filter(({ name, widthM }) => name && 7 * name.length < widthM * pixelsPerM)) {
      if (space.kind === "room" && this.roomAt(space, floor) === space.name) pen.fillText(space.name, view.left(space.x), view.top(space.y));
    }
  }
}
