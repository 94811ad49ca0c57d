// Decodes the embedded drawing data, and connects the layers to their controls and the view.

const ROAD_COLOUR = "#c3ccd5";

function runningSum(steps) {
  let sum = 0;
  return steps.map((step) => (sum += step));
}

function shifted(from, [right, up], unitM) {
  return { ...from, x: from.x.map((x, i) => x + right[i] * unitM), y: from.y.map((y, i) => y + up[i] * unitM) };
}

async function unpackDrawing() {
  const text = atob(JSON.parse(byId("drawing").textContent));
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const { ground, emitters, signal, plan } = await new Response(unpacked).json();
  const { marks, spots, tracks, tests } = ground;
  for (const places of [marks, spots?.centres, tracks?.raw, tests?.truth, ...signal.map((network) => network.places)].filter(Boolean)) {
    for (const axis of ["x", "y"]) places[axis] = runningSum(places[axis]).map((units) => units * ground.unit_m);
    places.floor = runningSum(places.floor);
  }
  ground.roads = ground.roads.map(runningSum);
  for (const column of ["street", "last_day"]) ground[column] = runningSum(ground[column]);
  for (const column of ["x", "y", "floor"]) emitters[column] = runningSum(emitters[column]);
  emitters.starts = runningSum([0, ...emitters.squares]);
  if (spots) spots.spot = runningSum(spots.spot);
  if (tests) tests.trip = runningSum(tests.trip);
  return { ground, emitters, signal, plan };
}

function showMap({ ground, emitters, signal, plan }) {
  const { marks } = ground;
  const floors = [...new Set(marks.floor)].sort((a, b) => a - b);
  const floor = chooser("floor", "Floor", floors.map((number) => [number, number]), update);
  let layer, scene, shownFloor, picked, badges = [];
  const isShown = (places, i) => floors.length === 1 || places.floor[i] === shownFloor;
  const view = new View(byId("map"), { paint, hover, pick });
  const streets = new Streets(ground);
  const floorPlan = new FloorPlan(plan, () => view.redraw());
  const background = earth && summary.background && new Background(byId("background"), () => view.redraw());

  function paint() {
    floorPlan.paint(view, shownFloor);
    const [from, to] = ground.roads;
    view.lines(ROAD_COLOUR, Math.min(Math.max(5 * view.pixelsPerM, 1.2), 14), (line) =>
      from.forEach((a, i) => line(marks.x[a], marks.y[a], marks.x[to[i]], marks.y[to[i]])),
    );
    if (!from.length) view.dots(marks, (i) => (isShown(marks, i) ? 0 : null), () => ROAD_COLOUR, 0.5 * ground.pitch_m);
    view.hasDots = false;
    scene.paint(view);
    byId("empty").hidden = view.hasDots;
    streets.paint(view);
    badges = paintAreas(view);
    if (picked) view.ring(picked);
    background?.paint(view);
    const credits = [summary.provenance.road_credit, background?.isOn && `Background ${summary.background.tile_credit}`];
    byId("credit").textContent = credits.filter(Boolean).join(" · ");
    const barM = roundBelow(140 / view.pixelsPerM);
    byId("scale").style.width = `${barM * view.pixelsPerM}px`;
    byId("scale").textContent = barM < 1000 ? `${barM} m` : `${barM / 1000} km`;
  }

  // Returns the index of the nearest of `places` that is shown and passes `keep`, or -1.
  function nearest(places, to, withinM, keep = () => true) {
    let [nearestIndex, nearestM2] = [-1, withinM ** 2];
    places.x.forEach((x, i) => {
      const squaredM2 = (x - to.x) ** 2 + (places.y[i] - to.y) ** 2;
      if (squaredM2 < nearestM2 && isShown(places, i) && keep(i)) [nearestIndex, nearestM2] = [i, squaredM2];
    });
    return nearestIndex;
  }

  function hover(place) {
    byId("readout").hidden = !place;
    if (!place) return;
    const withinM = 12 / view.pixelsPerM, nearestIndex = nearest(scene.places, place, withinM, scene.describe);
    const parts = [coordinates(place), floorPlan.roomAt(place, shownFloor), streets.at(nearest(marks, place, withinM)), nearestIndex >= 0 && scene.describe(nearestIndex)];
    byId("readout").textContent = parts.filter(Boolean).join(" · ");
  }

  function pick(place) {
    picked = null;
    byId("place").hidden = true;
    view.redraw();
    if (!place) return;
    const badge = badges.find(({ left, top }) => Math.hypot(left - view.left(place.x), top - view.top(place.y)) < 12);
    if (badge) return goTo(badge.area);
    const withinM = Math.max(16 / view.pixelsPerM, ground.pitch_m);
    // When zoomed out, a click next to a surveyed street selects that street.
    const passed = nearest(marks, place, 8 / view.pixelsPerM, (i) => ground.passes[i]);
    const mark = passed < 0 ? nearest(marks, place, withinM) : passed;
    picked = { ...(mark < 0 ? place : { x: marks.x[mark], y: marks.y[mark] }), floor: shownFloor };
    const described = nearest(scene.places, place, withinM, scene.describe);
    const close = () => (pick(null), byId("map").focus());
    showPlace({ ground, emitters, streets }, picked, mark, described >= 0 && scene.describe(described), close);
    // On a phone the details are below the map, and both should be in view.
    if (byId("place").getBoundingClientRect().bottom > innerHeight) byId("sheet").scrollIntoView({ behavior: "instant" });
  }

  function update() {
    if (shownFloor !== Number(floor.select.value)) pick(null);
    shownFloor = Number(floor.select.value);
    scene = layer.scene();
    byId("legend").replaceChildren(...scene.legend.filter(Boolean));
    view.redraw();
  }

  // Fits the view to the places that pass `keep`, and selects the floor that has most of them.
  function show(places, keep) {
    const counts = floors.map((number) => places.floor.filter((placeFloor, i) => placeFloor === number && keep(i)).length);
    if (Math.max(...counts) > 0) floor.select.selectedIndex = counts.indexOf(Math.max(...counts));
    update();
    view.fit(places, 15 * ground.pitch_m, keep);
  }

  function goTo(area) {
    pick(null);
    show(marks, (i) => ground.passes[i] && isWithin(area, marks.x[i], marks.y[i], ground.pitch_m));
  }

  function choose(chosen) {
    layer = chosen;
    byId("options").replaceChildren(...(floors.length > 1 ? [floor.node] : []), ...layer.controls);
    update();
  }

  const layerFactories = { error: errorLayer, signal: signalLayer, passes: passLayer, spots: spotLayer, tracks: trackLayer, emitter: emitterLayer };
  const initialLayer = ground.tests?.finalists.length ? "error" : signal.length ? "signal" : "passes";
  for (const [name, make] of Object.entries(layerFactories)) {
    const newLayer = make({ ground, emitters, signal, isShown, show, update });
    if (!newLayer) continue;
    const radio = element("input", { type: "radio", name: "layer", value: name, checked: name === initialLayer, onchange: () => choose(newLayer) });
    byId("layers").append(element("label", {}, radio, ` ${newLayer.title}`));
    if (radio.checked) choose(newLayer);
  }
  byId("zoom-in").onclick = () => view.zoom(1.6);
  byId("zoom-out").onclick = () => view.zoom(1 / 1.6);
  byId("zoom-all").onclick = () => view.fit(marks, 5 * ground.pitch_m, (i) => ground.passes[i]);
  byId("backdrop").append(...(background?.controls ?? []));
  showAreas(goTo);
  if (summary.areas.length) goTo(summary.areas[0]);
  else byId("zoom-all").onclick();
}

unpackDrawing().then((unpacked) => (showMap(unpacked), showNeed(unpacked.ground.tests)));
