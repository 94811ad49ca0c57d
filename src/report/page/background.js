// Draws Web Mercator tiles behind the map. Nothing is loaded until the user switches them on.

class Background {
  static MAX_ZOOM = 19;
  static MAX_VISIBLE_TILES = 120;
  static MAX_CACHED_TILES = 400;
  // Tiles are requested once the view has been still for this long.
  static DEBOUNCE_MS = 150;
  // A tile that failed is requested again by the first redraw after this time.
  static RETRY_MS = 10000;

  constructor(canvas, onchange) {
    Object.assign(this, { canvas, onchange, images: new Map(), pen: canvas.getContext("2d") });
    this.host = new URL(summary.background.tile_url).host;
    this.box = element("input", { type: "checkbox", id: "tiles", autocomplete: "off", onchange });
    this.status = element("p", { className: "note", id: "tile-status", role: "status" });
    this.controls = [
      element("label", {}, this.box, " Background map"),
      note(`Tiles are loaded from ${this.host}, which can then see which area you view.`),
      this.status,
    ];
  }

  get isOn() {
    return this.box.checked;
  }

  paint(view) {
    [this.canvas.width, this.canvas.height] = [view.canvas.width, view.canvas.height];
    clearTimeout(this.timer);
    const tiles = this.isOn ? this.tilesIn(view) : [];
    const [shown, missing] = [tiles.filter((tile) => this.images.has(tile.url)), tiles.filter((tile) => !this.images.has(tile.url))];
    shown.forEach((tile) => this.draw(view, tile));
    this.timer = setTimeout(() => missing.forEach((tile) => this.load(tile.url)), Background.DEBOUNCE_MS);
    this.status.textContent = this.problem(shown.map((tile) => this.images.get(tile.url)));
  }

  problem(images) {
    if (this.isOn && location.protocol === "file:" && this.host.endsWith("tile.openstreetmap.org")) {
      return "That server refuses pages that are opened as files. Serve this page over HTTP, or set report.tile_url.";
    }
    if (images.some((image) => image.complete && !image.naturalWidth)) return "Some tiles did not load.";
    return images.some((image) => !image.complete) ? `Waiting for ${this.host}.` : "";
  }

  tilesIn(view) {
    const corners = [0, view.width].flatMap((left) => [0, view.height].map((top) => earth.toDegrees(view.place(left, top))));
    const middle = earth.toDegrees(view);
    if (!middle || corners.includes(null)) return [];
    const worldPx = 2 * Math.PI * EQUATOR_M * Math.cos(middle.lat * RADIANS) * view.pixelsPerM;
    const zoom = Math.min(Math.max(Math.round(Math.log2(worldPx / 256)), 0), Background.MAX_ZOOM);
    const count = 2 ** zoom;
    // Column numbers continue across the antimeridian instead of wrapping.
    const columns = corners.map(({ lon }) => Math.floor((count * (middle.lon + ((lon - middle.lon + 540) % 360))) / 360));
    const rows = corners.map(({ lat }) => Math.floor((count * (1 - Math.asinh(Math.tan(lat * RADIANS)) / Math.PI)) / 2));
    const tiles = [];
    for (let row = Math.max(Math.min(...rows), 0); row <= Math.min(Math.max(...rows), count - 1); row++) {
      for (let column = Math.min(...columns); column <= Math.max(...columns); column++) {
        const fields = { z: zoom, x: ((column % count) + count) % count, y: row };
        tiles.push({ count, column, row, url: summary.background.tile_url.replace(/{([zxy])}/g, (_, name) => fields[name]) });
        if (tiles.length > Background.MAX_VISIBLE_TILES) return [];
      }
    }
    return tiles;
  }

  load(url) {
    const redraw = () => this.onchange();
    const onerror = () => (redraw(), setTimeout(() => this.images.delete(url), Background.RETRY_MS));
    this.images.set(url, element("img", { onload: redraw, onerror, src: url }));
    redraw();
    if (this.images.size > Background.MAX_CACHED_TILES) this.images.delete(this.images.keys().next().value);
  }

  // A tile is small enough to be placed by an affine transform fitted to three corners.
  draw(view, { count, column, row, url }) {
    const image = this.images.get(url);
    if (!image.complete || !image.naturalWidth) return;
    const corner = (right, down) => {
      const lat = Math.atan(Math.sinh(Math.PI * (1 - (2 * (row + down)) / count))) / RADIANS;
      const { x, y } = earth.toLocal({ lat, lon: (360 * (column + right)) / count - 180 });
      return [view.left(x) * devicePixelRatio, view.top(y) * devicePixelRatio];
    };
    const [[left, top], east, south] = [corner(0, 0), corner(1, 0), corner(0, 1)];
    this.pen.setTransform(east[0] - left, east[1] - top, south[0] - left, south[1] - top, left, top);
    // A slight overlap hides the seams between tiles.
    this.pen.drawImage(image, 0, 0, 1.004, 1.004);
  }
}
