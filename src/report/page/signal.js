// The signal layer: a network's best server, its holes, and its masts with their sectors.

const HOLE_COLOUR = "#d55e00";
const SERVED_COLOUR = "#8fb8d4";
const dbm = (level) => `${Math.round(level)} dBm`.replace("-", "−");

function paintMasts(view, masts) {
  const { pen } = view;
  Object.assign(pen, { strokeStyle: "#12283a", lineWidth: 1.5 });
  for (const { x, y, r68_m: radiusM, azimuths_deg: azimuths } of masts) {
    const [left, top] = [view.left(x), view.top(y)];
    pen.fillStyle = "#12283a55";
    for (const azimuth of azimuths) {
      pen.beginPath();
      pen.moveTo(left, top);
      pen.arc(left, top, 18, (azimuth - 115) * RADIANS, (azimuth - 65) * RADIANS);
      pen.fill();
    }
    pen.fillStyle = radiusM == null ? "#12283a" : "#ffffff";
    pen.beginPath();
    pen.arc(left, top, 4.5, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
}

// Returns the share of the ground on which a reading reaches `threshold`, as `radiomap coverage` does.
function shareAbove({ size, level, deviation }, threshold) {
  const chance = (i) => 1 / (1 + Math.exp((1.702 * (threshold - level[i])) / deviation[i]));
  return size.reduce((sum, part, i) => sum + part * chance(i), 0) / size.reduce((sum, part) => sum + part, 0);
}

function holeList({ holes, size_unit: unit }, show) {
  const item = ({ size, street, floor, outline }) => {
    const corners = { x: outline.map(([x]) => x), y: outline.map(([, y]) => y), floor: outline.map(() => floor) };
    const label = `${whole(size)} ${unit.replace("2", "²")}${street ? `, ${street}` : ""}`;
    return element("li", {}, element("button", { className: "jump", onclick: () => show(corners, () => true) }, label));
  };
  return [element("h3", {}, "Largest holes"), element("ol", { id: "holes" }, holes.map(item))];
}

function signalLayer({ ground, signal, isShown, show, update }) {
  if (!signal.length) return null;
  const current = () => signal[network.select.value];
  const resetThreshold = () => (threshold.value = current().threshold);
  const network = chooser("network", "Radio and operator", signal.map(({ name }, i) => [i, name]), () => (resetThreshold(), update()));
  const mode = chooser("signal-mode", "Show", [["level", "Level of the best server"], ["server", "Which is the best server"], ["holes", "Holes"]], update);
  const threshold = element("input", { type: "number", id: "threshold", step: 1, oninput: update });
  const hasMasts = element("input", { type: "checkbox", id: "masts", checked: true, onchange: update });
  resetThreshold();

  function scene() {
    const shown = current(), { places, level, deviation, server, servers } = shown;
    const limit = Number.isFinite(threshold.valueAsNumber) ? threshold.valueAsNumber : shown.threshold;
    const scale = classes([...shown.thresholds].reverse());
    const isWeak = (i) => level[i] < limit;
    const masts = { x: shown.masts.map((it) => it.x), y: shown.masts.map((it) => it.y), floor: shown.masts.map((it) => it.floor) };
    const shownMasts = hasMasts.checked ? shown.masts.filter((_, i) => isShown(masts, i)) : [];
    const holes = limit === shown.threshold && mode.select.value === "holes" ? shown.holes : [];
    function paint(view) {
      const dots = (valueOf, colourOf, canAverage) =>
        view.dots(places, (i) => (isShown(places, i) ? valueOf(i) : null), colourOf, 1.1 * ground.pitch_m * shown.stride, canAverage);
      if (mode.select.value === "level") dots((i) => level[i], scale.colourOf, true);
      if (mode.select.value === "server") dots((i) => server[i], (number) => DISTINCT[number % DISTINCT.length], false);
      if (mode.select.value === "holes") {
        dots((i) => (isWeak(i) ? null : 0), () => SERVED_COLOUR, false);
        dots((i) => (isWeak(i) ? 0 : null), () => HOLE_COLOUR, false);
      }
      const rings = holes.filter((hole) => isShown({ floor: [hole.floor] }, 0)).map((hole) => hole.outline);
      view.lines(HOLE_COLOUR, 1.5, (line) => rings.forEach((ring) => ring.slice(1).forEach((to, i) => line(...ring[i], ...to))));
      paintMasts(view, shownMasts);
    }
    const keys = {
      level: swatches("Best server in dBm", scale.keys),
      server: [note(`${counted(servers.length, "emitter")} serve here. Colours only tell them apart; select a place for its server.`)],
      holes: swatches("Mean level", [[HOLE_COLOUR, `under ${dbm(limit)}`], [SERVED_COLOUR, "stronger"]]),
    };
    const legend = [
      ...keys[mode.select.value],
      element("p", { id: "share" }, element("strong", {}, percent(shareAbove(shown, limit))), ` of readings on the surveyed ground reach ${dbm(limit)}.`),
      ...(holes.length ? holeList(shown, show) : []),
      shownMasts.length > 0 && note("Rings are estimated emitter positions, dark dots known ones, and wedges the cells' directions."),
      shown.warning && note(`Note that ${shown.warning}.`),
    ];
    // Masts follow the places, so that one search finds whichever is nearest.
    const both = Object.fromEntries(["x", "y", "floor"].map((axis) => [axis, places[axis].concat(hasMasts.checked ? masts[axis] : [])]));
    function describe(i) {
      const mast = shown.masts[i - level.length];
      if (mast) return `${mast.name}, ${mast.r68_m == null ? "at its known position" : `68% within ${metres(mast.r68_m)}`}`;
      return `${servers[server[i]]}: ${dbm(level[i])} ± ${Math.round(deviation[i])} dB`;
    }
    return { paint, legend, places: both, describe };
  }
  const controls = [network.node, mode.node, element("label", {}, element("span", {}, "Threshold in dBm "), threshold)];
  return { title: "Signal and holes", controls: [...controls, element("label", {}, hasMasts, " Masts")], scene };
}
