// The cumulative error curves, and the table of all locators.

function svgElement(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}

// Each locator keeps the style that it was first drawn with.
const styleNumbers = new Map();

// Errors span orders of magnitude, so their axis is logarithmic.
function showCurves(names) {
  const width = Math.min(Math.max(byId("curves").clientWidth, 300), 860);
  const [height, left, bottom, top] = [330, 62, 46, 10];
  const curves = names.map((name) => summary.curves[name]);
  const at = (curve, share) => curve[Math.min(share * summary.curve_steps, curve.length - 1)];
  const lowM = Math.max(0.1, curves.length && Math.min(...curves.map((curve) => at(curve, 0.02))));
  const highM = Math.min(Math.max(10 * lowM, ...curves.map((curve) => 1.2 * at(curve, 0.99))), 2000 * lowM);
  const x = (m) => left + ((width - left - 16) * Math.log(Math.min(Math.max(m, lowM), highM) / lowM)) / Math.log(highM / lowM);
  const y = (share) => height - bottom - share * (height - bottom - top);
  const rule = (x1, y1, x2, y2) => svgElement("line", { x1, y1, x2, y2, stroke: "#e3e8ed" });
  const text = (words, x, y, anchor = "middle", more = {}) => svgElement("text", { x, y, "text-anchor": anchor, ...more }, words);
  const parts = [
    text("Error in metres", (left + width) / 2, height - 6),
    text("Test scans within it", -y(0.5), 12, "middle", { transform: "rotate(-90)" }),
  ];
  for (const share of [0, 0.25, 0.5, 0.75, 0.95]) {
    parts.push(rule(left, y(share), x(highM), y(share)), text(percent(share), left - 8, y(share) + 4, "end"));
  }
  for (let m = roundBelow(highM); m >= lowM; m = roundBelow((width < 600 ? 0.11 : 0.9) * m)) {
    parts.push(rule(x(m), top, x(m), y(0)), text(m.toLocaleString("en"), x(m), y(0) + 18));
  }
  names.forEach((name) => styleNumbers.has(name) || styleNumbers.set(name, styleNumbers.size));
  const stroke = (i) => ({
    fill: "none",
    stroke: DISTINCT[styleNumbers.get(names[i]) % DISTINCT.length],
    "stroke-width": 2.2,
    "stroke-dasharray": ["none", "7 3", "2 3"][styleNumbers.get(names[i]) % 3],
  });
  curves.forEach((curve, i) => {
    const points = curve.map((m, step) => [x(m), y(step / summary.curve_steps)]);
    points.push([x(highM), points.at(-1)[1]]);
    parts.push(svgElement("polyline", { ...stroke(i), points: points.filter((_, j) => !(curve[j] > highM) && !(curve[j - 1] > highM)).join(" ") }));
  });
  const attributes = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The share of test scans within each error" };
  byId("curves").replaceChildren(svgElement("svg", attributes, ...parts));
  const key = (name, i) => element("div", {}, svgElement("svg", {}, svgElement("line", { ...stroke(i), x2: 34, y1: 5, y2: 5 })), name);
  byId("curve-legend").replaceChildren(...names.map(key), note("Higher and further left is better. Tick a locator in the table to add its curve."));
}

function showLocators() {
  if (!summary.verdict) return byId("ranking").append(note("No locator has been tested on this map."));
  const drawn = new Set([...summary.verdict.uses.map((use) => use.locator), "nn", "centroid"].filter((name) => summary.curves[name]));
  const nameCell = (name) => {
    const onchange = () => (drawn.delete(name) || drawn.add(name), showCurves([...drawn]));
    const box = summary.curves[name] && element("input", { type: "checkbox", value: name, checked: drawn.has(name), onchange });
    return element("label", { title: summary.locators[name]?.summary ?? "" }, box, ` ${name}`);
  };
  const columns = [
    { title: "Locator", value: (row) => row.name, show: nameCell },
    numberColumn("Median", (row) => row.p50_m, figure),
    numberColumn("Interval", (row) => row.p50_interval_m?.[0], (_, row) => row.p50_interval_m?.map(figure).join(" to ") ?? "–", "The median's 95% confidence interval"),
    { title: "Use", value: (row) => summary.locators[row.name]?.use ?? "" },
    numberColumn("Fixes", (row) => row.fixes / row.scans, percent),
    numberColumn("Mean", (row) => row.mean_m, figure),
    numberColumn("RMSE", (row) => row.rmse_m, figure),
    numberColumn("95%", (row) => row.p95_m, figure),
    numberColumn("Worst", (row) => row.max_m, figure),
    numberColumn("On surveyed ground", (row) => row.surveyed_ground.p50_m, figure, "The median of the test scans near the map's own scans"),
    numberColumn("In r68", (row) => row.within_r68, percent, "How often the 68% radius contained the true position"),
    numberColumn("In r95", (row) => row.within_r95, percent, "How often the 95% radius contained the true position"),
  ];
  if (summary.frame.has_floors) columns.push(numberColumn("Right floor", (row) => row.floor_hit_rate, percent));
  const skipped = summary.validation.locators.filter((row) => row.skipped);
  const describeSkipped = (why) => `Skipped because ${why}: ${skipped.filter((row) => row.skipped === why).map((row) => row.name).join(", ")}.`;
  byId("ranking").append(
    sortableTable(columns, scored, { sortBy: 1, classOf: (row) => (row.name === summary.verdict.best ? "best" : "") }),
    note("Errors in metres, over all test scans; click a heading to sort. The highlighted locator did best. In the median and the 95%, a scan without a fix counts as the worst."),
    note([...new Set(skipped.map((row) => row.skipped))].map(describeSkipped).join(" ")),
  );
  if (!Object.keys(summary.curves).length) return;
  showCurves([...drawn]);
  addEventListener("resize", () => showCurves([...drawn]));
}

// Shows the best locator's figures by device, operator and trip.
function showGroups() {
  for (const kind of ["device", "operator", "trip"]) {
    const rows = (summary.validation?.groups ?? []).filter((group) => group.kind === kind);
    if (!rows.length) continue;
    const columns = [
      { title: "Name", value: (row) => row.name },
      numberColumn("Median", (row) => row.figures.p50_m, figure),
      numberColumn("95%", (row) => row.figures.p95_m, figure),
      numberColumn("Scans", (row) => row.figures.scans, whole),
      numberColumn("Fixes", (row) => row.figures.fixes / row.figures.scans, percent),
      numberColumn("In r68", (row) => row.figures.within_r68, percent),
      numberColumn("In r95", (row) => row.figures.within_r95, percent),
      numberColumn("Offset, dB", (row) => row.offset_db, (db) => db?.toFixed(1) ?? "–", "The mean of the measured levels minus the predicted ones"),
    ];
    const title = element("summary", {}, `Errors of ${rows[0].locator} by ${kind}`);
    byId("groups").append(element("details", { open: rows.length > 1 && kind !== "trip" }, title, sortableTable(columns, rows)));
  }
}

// Compares our locators with and without the test scans' ranges and steps.
function showUnaided() {
  const rows = summary.validation?.unaided ?? [];
  if (!rows.length) return;
  const aided = (row) => summary.validation.locators.find(({ name }) => name === row.name);
  const columns = [
    { title: "Locator", value: (row) => row.name },
    numberColumn("Median with", (row) => aided(row).p50_m, figure),
    numberColumn("Median without", (row) => row.p50_m, figure),
    numberColumn("Mean with", (row) => aided(row).mean_m, figure),
    numberColumn("Mean without", (row) => row.mean_m, figure),
  ];
  const title = element("summary", {}, "Errors with and without ranges and steps");
  byId("groups").append(element("details", { open: true }, title, sortableTable(columns, rows)));
}

showLocators();
showUnaided();
showGroups();
