// The panel for a selected place: its passes, its errors and the emitters heard there.

const MAX_EMITTERS_LISTED = 8;

function describePasses(ground, mark) {
  if (!ground.passes[mark]) return "Never passed.";
  if (!ground.tracks) return "Surveyed.";
  const day = ground.last_day[mark] && new Date(ground.last_day[mark] * 86400000).toISOString().slice(0, 10);
  return `Passed ${counted(ground.passes[mark], "time")}${day ? `, last on ${day}` : ""}.`;
}

function describeErrors({ tests, pitch_m: pitchM }, place) {
  if (!tests?.finalists.length) return [];
  const radiusM = roundBelow(5 * pitchM), { x, y, floor } = tests.truth;
  const near = [...x.keys()].filter((i) => floor[i] === place.floor && Math.hypot(x[i] - place.x, y[i] - place.y) <= radiusM);
  if (!near.length) return [note(`No test scan lies within ${radiusM} m.`)];
  const line = ({ locator, error_m: errorsM }) => [locator, metres(medianError(near.map((i) => errorsM[i])))];
  const offGround = near.filter((i) => tests.off_ground[i]).length;
  return [
    element("h4", {}, `Median error, ${counted(near.length, "test scan")} within ${radiusM} m`),
    pairs(tests.finalists.map(line)),
    offGround > 0 && note(`For ${whole(offGround)} of them, the map that was tested had no scans nearby.`),
  ];
}

// Returns the emitters with a measured RSSI in the grid square at `place`, strongest first.
function heardAt({ unit_m: unitM }, emitters, place) {
  const heard = [];
  emitters.name.forEach((name, emitter) => {
    const units = emitters.square_units[emitter];
    const [column, row] = [place.x, place.y].map((m) => Math.floor(Math.round(m / unitM) / units));
    for (let i = emitters.starts[emitter]; i < emitters.starts[emitter + 1]; i++) {
      const isHere = emitters.x[i] === column && emitters.y[i] === row && emitters.floor[i] === place.floor;
      if (isHere && emitters.values[0][i] >= 0) {
        heard.push({ label: `${emitters.radio[emitter]} ${name}`, dbm: -emitters.values[0][i], squareM: units * unitM });
      }
    }
  });
  return heard.sort((a, b) => b.dbm - a.dbm);
}

function describeEmitters(ground, emitters, place) {
  const heard = heardAt(ground, emitters, place), listed = heard.slice(0, MAX_EMITTERS_LISTED);
  if (!heard.length) return emitters.name.length ? [note("No RSSI was measured at this point.")] : [];
  const squareM = Math.max(...listed.map((emitter) => emitter.squareM));
  return [
    element("h4", {}, `${counted(heard.length, "emitter")} heard${heard.length > listed.length ? "; the strongest" : ""}`),
    pairs(listed.map(({ label, dbm }) => [label, `${dbm} dBm`.replace("-", "−")])),
    squareM > ground.pitch_m && note(`Averaged over squares of up to ${metres(squareM)}.`),
  ];
}

function pairs(lines) {
  return element("dl", {}, lines.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
}

// `mark` is the index of the nearest map point, or -1 if there is none nearby. `shown` describes
// what the current layer has there.
function showPlace({ ground, emitters, streets }, place, mark, shown, close) {
  const parts = [
    element("button", { id: "close-place", ariaLabel: "Close", onclick: close }, "×"),
    element("h3", {}, streets.at(mark) ?? "This place", summary.frame.has_floors && `, floor ${place.floor}`),
    shown && element("p", { id: "shown-here" }, shown),
    note(coordinates(place), " ", openStreetMapLink(place, 18, "Open in OpenStreetMap")),
    element("p", {}, mark < 0 ? "The map has no point here." : describePasses(ground, mark)),
    ...describeErrors(ground, place),
    ...(ground.passes[mark] ? describeEmitters(ground, emitters, place) : []),
  ];
  byId("place").replaceChildren(...parts.filter(Boolean));
  byId("place").hidden = false;
}
