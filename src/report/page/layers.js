// The map's layers. Each has controls and a function that returns a scene for their current state.
// A scene has `paint` and `legend`, plus `places` and `describe` for the hover readout.

const NO_FIX_COLOUR = "#d55e00";

function swatches(title, keys, className = "keys") {
  const key = ([colour, label]) => {
    const swatch = element("span", { className: "swatch" });
    swatch.style.background = colour;
    return element("span", {}, swatch, label);
  };
  return [element("h3", {}, title), element("div", { className }, keys.map(key))];
}

// Returns a light-to-dark colour scale whose classes are separated by `limits`.
function classes(limits) {
  const colour = (index) => LIGHT_TO_DARK[Math.round((index * (LIGHT_TO_DARK.length - 1)) / limits.length)];
  const label = (low, high) => (low == null ? `under ${high}` : high == null ? `${low} or more` : `${low} to ${high}`);
  return {
    colourOf: (value) => colour(limits.findLastIndex((limit) => limit <= value) + 1),
    keys: [...limits, null].map((high, i) => [colour(i), label(limits[i - 1], high).replaceAll("-", "−")]),
  };
}

// Creates a labelled drop-down list. `choices` holds [value, text] pairs.
function chooser(id, label, choices, onchange) {
  const select = element("select", { id, onchange });
  const fill = (options) => select.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
  fill(choices);
  return { select, fill, node: element("label", {}, element("span", {}, label), select) };
}

function passLayer({ ground, isShown }) {
  const scale = classes([1.5, 2.5, 4.5, 9.5]);
  const keys = scale.keys.map(([colour], i) => [colour, ["1", "2", "3 or 4", "5 to 9", "10 or more"][i]]);
  if (ground.roads[0].length) keys.unshift([ROAD_COLOUR, "never"]);
  const passes = (i) => (isShown(ground.marks, i) && ground.passes[i]) || null;
  if (!ground.tracks) {
    const paint = (view) => view.dots(ground.marks, passes, () => DISTINCT[0], 1.1 * ground.pitch_m);
    const legend = swatches("Points", [[DISTINCT[0], "surveyed"]]);
    return { title: "Surveyed ground", controls: [], scene: () => ({ paint, legend, places: ground.marks, describe: () => null }) };
  }
  const scene = {
    paint: (view) => view.dots(ground.marks, passes, scale.colourOf, 1.1 * ground.pitch_m),
    legend: swatches("Passes", keys),
    places: ground.marks,
    describe: (i) => `passed ${counted(ground.passes[i], "time")}`,
  };
  return { title: "Passes", controls: [], scene: () => scene };
}

function errorLayer({ ground, isShown, show, update }) {
  const { tests } = ground;
  if (!tests?.finalists.length || !summary.verdict) return null;
  const locator = chooser("locator", "Locator", tests.finalists.map((finalist, i) => [i, finalist.locator]), update);
  const sizes = new Map();
  tests.trip.forEach((trip) => sizes.set(trip, (sizes.get(trip) ?? 0) + tests.stride));
  const trips = [...sizes].map(([trip, scans]) => [trip, `${trip + 1}. ${tests.trips[trip]} (${counted(scans, "scan")})`]);
  const inTrip = (i) => tests.trip[i] === Number(trip.select.value);
  const trip = chooser("trip", "Held-out trip", [[-1, "All, coloured by error"], ...trips], () =>
    show(tests.truth, trip.select.value < 0 ? () => true : inTrip),
  );
  const onGround = element("input", { type: "checkbox", id: "on-ground", onchange: update });
  const groundChoice = tests.off_ground.includes(1) ? [element("label", {}, onGround, " Only on surveyed ground")] : [];
  // All locators share one colour scale, so that they can be compared.
  const medianM = summary.verdict.uses.find((use) => use.locator === summary.verdict.best).figures.p50_m || 3 * ground.pitch_m;
  const limits = [roundBelow(medianM / 2)];
  while (limits.length < 5) limits.push(roundBelow(2.6 * limits.at(-1)));
  const scale = classes(limits);

  function scene() {
    const { error_m: errorsM, shifts } = tests.finalists[locator.select.value];
    const fixes = shifted(tests.truth, shifts, ground.unit_m);
    const passesFilters = (i) => !(onGround.checked && tests.off_ground[i]) && (trip.select.value < 0 || inTrip(i));
    const isPicked = (i) => isShown(tests.truth, i) && passesFilters(i);
    const pickedM = errorsM.filter((_, i) => passesFilters(i)), fixedM = pickedM.filter((m) => m != null);
    const worstM = fixedM.length ? fixedM.reduce((a, b) => Math.max(a, b)) : null;
    const missed = pickedM.length > fixedM.length ? `; ${whole(pickedM.length - fixedM.length)} without a fix` : "";
    const figures = note(pickedM.length ? `Median ${metres(medianError(pickedM))}, worst ${metres(worstM)}${missed}.` : "No test scan passes these filters.");
    const paintMisses = (view, colour) =>
      view.dots(tests.truth, (i) => (isPicked(i) && errorsM[i] == null ? 0 : null), () => colour, 0.7 * ground.pitch_m);
    const common = { places: tests.truth, describe: (i) => (isPicked(i) ? `${tests.trips[tests.trip[i]]}: ${metres(errorsM[i])}` : null) };
    const sampled = tests.stride > 1 && note(`One test scan in ${tests.stride} is shown.`);
    if (trip.select.value < 0) {
      const paint = (view) => {
        view.dots(tests.truth, (i) => (isPicked(i) ? errorsM[i] : null), scale.colourOf, 1.1 * ground.pitch_m);
        paintMisses(view, NO_FIX_COLOUR);
      };
      const legend = swatches("Error in metres, at the true position", [...scale.keys, [NO_FIX_COLOUR, "no fix"], [ROAD_COLOUR, "not tested"]]);
      return { ...common, paint, legend: [...legend, figures, note("Dots that overlap show their mean."), sampled] };
    }
    const fixed = (i) => isPicked(i) && errorsM[i] != null;
    const paint = (view) => {
      view.lines("#d55e0055", 1, (line) =>
        errorsM.forEach((_, i) => fixed(i) && line(tests.truth.x[i], tests.truth.y[i], fixes.x[i], fixes.y[i])),
      );
      view.dots(tests.truth, (i) => (fixed(i) ? 0 : null), () => DISTINCT[0], 0.7 * ground.pitch_m);
      view.dots(fixes, (i) => (fixed(i) ? 0 : null), () => DISTINCT[1], 0.7 * ground.pitch_m);
      paintMisses(view, DISTINCT[6]);
    };
    const keys = [[DISTINCT[0], "truth"], [DISTINCT[1], "estimate"], [DISTINCT[6], "truth without a fix"]];
    return { ...common, paint, legend: [...swatches("This trip", keys, "keys wide"), figures, sampled] };
  }
  return { title: "Error of the test scans", controls: [locator.node, trip.node, ...groundChoice], scene };
}

function spotLayer({ ground, isShown }) {
  const { spots } = ground;
  if (!spots) return null;
  const outlines = (line) =>
    spots.centres.x.forEach((x, i) => {
      const [y, r] = [spots.centres.y[i], spots.size_m / 2];
      if (!isShown(spots.centres, i)) return;
      for (const side of [-r, r]) line(x - r, y + side, x + r, y + side), line(x + side, y - r, x + side, y + r);
    });
  const spotAt = (i) => (isShown(ground.marks, i) && spots.spot[i] >= 0 ? spots.spot[i] : null);
  const scene = {
    paint(view) {
      if (spots.is_square) view.lines("#8794a1", 1, outlines);
      view.dots(ground.marks, spotAt, (spot) => DISTINCT[spots.colours[spot]], 1.1 * ground.pitch_m, false);
    },
    legend: [note(`${counted(spots.colours.length, "Spot")} of about ${metres(spots.size_m)}: the states of spot-hmm. Colours only distinguish neighbouring Spots.`)],
    places: ground.marks,
    describe: (i) => (spotAt(i) == null ? null : `Spot ${spots.spot[i]}`),
  };
  return { title: "Spots", controls: [], scene: () => scene };
}

function trackLayer({ ground, isShown }) {
  const { tracks } = ground;
  if (!tracks) return null;
  const snapped = shifted(tracks.raw, tracks.shifts, ground.unit_m);
  const paintTrack = (view, at, colour) => {
    view.lines(colour, 1.2, (line) =>
      tracks.joined.forEach((joined, i) => joined && isShown(at, i) && line(at.x[i - 1], at.y[i - 1], at.x[i], at.y[i])),
    );
    const hasDot = (i) => isShown(at, i) && (!tracks.joined[i] || ground.pitch_m * view.pixelsPerM > 8);
    view.dots(at, (i) => (hasDot(i) ? 0 : null), () => colour, 0.25 * ground.pitch_m);
  };
  const scene = {
    paint: (view) => (paintTrack(view, tracks.raw, DISTINCT[4]), paintTrack(view, snapped, DISTINCT[0])),
    legend: [
      ...swatches("Tracks", [[DISTINCT[4], "as logged"], [DISTINCT[0], "snapped"]]),
      tracks.share < 1 && note(`A sample of ${percent(tracks.share)} of the scans is shown.`),
    ],
    places: tracks.raw,
    describe: (i) => `snapped by ${metres(Math.hypot(tracks.shifts[0][i], tracks.shifts[1][i]) * ground.unit_m)}`,
  };
  return { title: "Snapped and raw tracks", controls: [], scene: () => scene };
}

function emitterLayer({ ground, emitters, isShown, show, update }) {
  const MAX_LISTED = 300;
  const QUANTITIES = ["Measured RSSI", "Deviation of the readings", "Modelled RSSI", "Uncertainty of the model"];
  if (!emitters.name.length) return null;
  const { starts, x: columns, y: rows, floor: floors } = emitters;
  const label = (i) => `${emitters.radio[i]} ${emitters.name[i]}`;
  const bySize = [...emitters.name.keys()].sort((a, b) => (b === emitters.first) - (a === emitters.first) || emitters.squares[b] - emitters.squares[a]);
  let squareOf;

  // Finds the selected emitter's grid square for each mark, or -1 if it has none there.
  function load() {
    const [picked, squares] = [Number(emitter.select.value || -1), new Map()];
    const units = emitters.square_units[picked], { marks } = ground;
    const cell = (m) => Math.floor(Math.round(m / ground.unit_m) / units);
    for (let i = starts[picked]; i < starts[picked + 1]; i++) {
      if (!squares.has(columns[i])) squares.set(columns[i], new Map());
      squares.get(columns[i]).set(`${floors[i]} ${rows[i]}`, i);
    }
    squareOf = marks.x.map((x, i) => squares.get(cell(x))?.get(`${marks.floor[i]} ${cell(marks.y[i])}`) ?? -1);
  }
  const focus = () => show(ground.marks, (i) => emitters.values[0][squareOf[i]] >= 0 && ground.passes[i] > 0);
  const emitter = chooser("emitter", "Emitter", [], () => (load(), focus()));
  const quantity = chooser("quantity", "Show", QUANTITIES.map((text, i) => [i, text]), update);
  const search = element("input", { type: "search", id: "search", placeholder: "Part of a name", maxLength: 200 });
  function list() {
    const query = search.value.trim().toLowerCase();
    const matches = bySize.filter((i) => !query || label(i).toLowerCase().includes(query));
    const isExact = (i) => [emitters.name[i], label(i)].some((name) => name.toLowerCase() === query);
    matches.sort((a, b) => isExact(b) - isExact(a));
    const cut = matches.length > MAX_LISTED ? `; the first ${MAX_LISTED} are listed` : "";
    searchLabel.textContent = `Search: ${whole(matches.length)} of ${counted(summary.emitters, "emitter")}${cut}`;
    emitter.fill(matches.slice(0, MAX_LISTED).map((i) => [i, label(i)]));
    load();
  }
  const searchLabel = element("span");
  search.oninput = () => (list(), focus());
  list();

  function scene() {
    if (!emitter.select.value) return { paint() {}, legend: [note("No emitter has such a name.")], places: ground.marks, describe: () => null };
    const [shown, picked] = [Number(quantity.select.value), Number(emitter.select.value)];
    const valueOf = (kind, i) => {
      const value = emitters.values[kind][squareOf[i]] ?? -1;
      return value < 0 || (kind < 2 && !ground.passes[i]) ? null : kind % 2 ? value : -value;
    };
    const means = [0, 2].flatMap((kind) => emitters.values[kind].slice(starts[picked], starts[picked + 1]));
    const sorted = means.filter((value) => value >= 0).sort((a, b) => b - a);
    const [weak, strong] = [0.02, 0.99].map((share) => -sorted[Math.floor(share * sorted.length)]);
    const step = [2, 3, 5, 10].find((db) => 7 * db > strong - weak) ?? 15;
    const scale = classes(shown % 2 ? [2, 3, 4, 6, 8] : [1, 2, 3, 4, 5, 6].map((i) => step * (Math.floor(weak / step) + i)));
    const pair = (kind, i) => `${valueOf(kind, i)}${valueOf(kind + 1, i) == null ? "" : ` ± ${valueOf(kind + 1, i)}`} dBm`;
    const squareM = emitters.square_units[picked] * ground.unit_m;
    return {
      paint: (view) =>
        view.dots(ground.marks, (i) => (isShown(ground.marks, i) ? valueOf(shown, i) : null), scale.colourOf, 1.1 * ground.pitch_m),
      legend: [
        ...swatches(`${QUANTITIES[shown]} in ${shown % 2 ? "dB" : "dBm"}`, scale.keys),
        shown > 1 && note("The model is the Gaussian process that the locators use."),
        squareM > ground.pitch_m &&
          note(`Averaged over squares of ${metres(squareM)}. `, element("code", {}, "report --emitters"), " shows every point."),
      ],
      places: ground.marks,
      describe: (i) => ["measured", "modelled"].flatMap((name, j) => (valueOf(2 * j, i) == null ? [] : `${name} ${pair(2 * j, i)}`)).join(", "),
    };
  }
  const controls = [element("label", {}, searchLabel, search), emitter.node, quantity.node];
  return { title: "One emitter's RSSI", controls, scene };
}
