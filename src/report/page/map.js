// Unpacks the drawing, and ties the layers to their controls and the view.

const ROAD_COLOUR = "#c3ccd5";

function summed(steps) {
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
  const { ground, emitters } = await new Response(unpacked).json();
  const { marks, spots, tracks, tests } = ground;
  for (const places of [marks, spots?.centres, tracks?.raw, tests?.truth].filter(Boolean)) {
    for (const axis of ["x", "y"]) places[axis] = summed(places[axis]).map((units) => units * ground.unit_m);
    places.floor = summed(places.floor);
  }
  ground.roads = ground.roads.map(summed);
  if (spots) spots.spot = summed(spots.spot);
  if (tests) tests.trip = summed(tests.trip);
  return { ground, emitters };
}

// Good to metres across a city, which is enough to find a place again.
function coordinates({ x, y }) {
  const { anchor, site_metres: inMetres } = summary.frame;
  if (!anchor || inMetres) return `x ${x.toFixed(1)}, y ${y.toFixed(1)}`;
  const radians = (degrees) => (degrees * Math.PI) / 180;
  const flattening = 1 - 0.00669438 * Math.sin(radians(anchor.lat)) ** 2;
  const acrossM = 6378137 / Math.sqrt(flattening);
  const northM = y - (x * x * Math.tan(radians(anchor.lat))) / (2 * acrossM);
  const lat = anchor.lat + northM / radians((acrossM * 0.99330562) / flattening);
  return `${lat.toFixed(5)}, ${(anchor.lon + x / radians(acrossM * Math.cos(radians(lat)))).toFixed(5)}`;
}

function showMap({ ground, emitters }) {
  const { marks } = ground;
  const floors = [...new Set(marks.floor)].sort((a, b) => a - b);
  const floor = chooser("floor", "Floor", floors.map((number) => [number, number]), update);
  let layer, scene, shownFloor;
  const isShown = (places, i) => floors.length === 1 || places.floor[i] === shownFloor;
  const view = new View(byId("map"), paint, hover);

  function paint() {
    const [from, to] = ground.roads;
    view.lines(ROAD_COLOUR, Math.min(Math.max(5 * view.pixelsPerM, 1.2), 14), (line) =>
      from.forEach((a, i) => line(marks.x[a], marks.y[a], marks.x[to[i]], marks.y[to[i]])),
    );
    if (!from.length) view.dots(marks, (i) => (isShown(marks, i) ? 0 : null), () => ROAD_COLOUR, 0.5 * ground.pitch_m);
    scene.paint(view);
    const barM = roundBelow(140 / view.pixelsPerM);
    byId("scale").style.width = `${barM * view.pixelsPerM}px`;
    byId("scale").textContent = barM < 1000 ? `${barM} m` : `${barM / 1000} km`;
  }

  function hover(place) {
    byId("readout").hidden = !place;
    if (!place) return;
    let [text, nearestM2] = [null, (12 / view.pixelsPerM) ** 2];
    scene.places.x.forEach((x, i) => {
      const squaredM2 = (x - place.x) ** 2 + (scene.places.y[i] - place.y) ** 2;
      const own = squaredM2 < nearestM2 && isShown(scene.places, i) && scene.describe(i);
      if (own) [text, nearestM2] = [own, squaredM2];
    });
    byId("readout").textContent = [coordinates(place), text].filter(Boolean).join(" · ");
  }

  function update() {
    shownFloor = Number(floor.select.value);
    scene = layer.scene();
    byId("legend").replaceChildren(...scene.legend.filter(Boolean));
    view.redraw();
  }

  // Goes to those of the places that `keep` holds for, on the floor that has the most of them.
  function show(places, keep) {
    const counts = floors.map((number) => places.floor.filter((own, i) => own === number && keep(i)).length);
    floor.select.selectedIndex = counts.indexOf(Math.max(...counts));
    update();
    view.fit(places, 25 * ground.pitch_m, keep);
  }

  function choose(chosen) {
    layer = chosen;
    byId("options").replaceChildren(...(floors.length > 1 ? [floor.node] : []), ...layer.controls);
    (layer.focus ?? update)();
  }

  const makers = { coverage: coverageLayer, error: errorLayer, spots: spotLayer, tracks: trackLayer, emitter: emitterLayer };
  const opening = ground.tests?.finalists.length ? "error" : "coverage";
  for (const [name, make] of Object.entries(makers)) {
    const made = make({ ground, emitters, isShown, show, update });
    if (!made) continue;
    const radio = element("input", { type: "radio", name: "layer", value: name, checked: name === opening, onchange: () => choose(made) });
    byId("layers").append(element("label", {}, radio, ` ${made.title}`));
    if (radio.checked) choose(made);
  }
  byId("zoom-in").onclick = () => view.zoom(1.6);
  byId("zoom-out").onclick = () => view.zoom(1 / 1.6);
  byId("zoom-all").onclick = () => view.fit(marks, 5 * ground.pitch_m, (i) => ground.passes[i]);
  byId("zoom-all").onclick();
  byId("credit").textContent = summary.provenance.road_credit ?? "";
}

unpackDrawing().then(showMap);
