// The heading and the Verdict section: overlap, accuracy, advice and warnings.

function showHeading() {
  const days = [...new Set(summary.period?.map((time) => time.slice(0, 10)))];
  const facts = [counted(summary.emitters, "emitter"), counted(summary.scans, "scan")];
  facts.push(summary.road_km > 0 ? `${summary.road_km.toFixed(1)} km of roads` : counted(summary.points, "point"));
  if (summary.tiles) facts.push(counted(summary.tiles, "tile"));
  if (days.length) facts.push(`surveyed ${days.join(" to ")}`);
  byId("title").textContent = summary.title;
  byId("facts").textContent = facts.join(" · ");
}

function bigFigure(label, value, ...details) {
  const lines = details.filter(Boolean).map((detail) => note(detail));
  return element("div", {}, label && element("span", {}, label), element("strong", {}, value), lines);
}

function showOverlap(verdict) {
  byId("overlap").append(
    element("h3", {}, "Overlap of the test with the survey"),
    element(
      "div",
      { className: "figures" },
      bigFigure("On surveyed ground", percent(verdict.on_ground_share), `within ${verdict.ground_radius_m} m of the map's scans`),
      bigFigure("Got a fix", percent(verdict.fix_share), `from ${verdict.best}`),
    ),
    note(`Of ${counted(verdict.test_scans, "test scan")}. `, verdict.overlap_note && `${verdict.overlap_note} `, withCode(summary.validation.description ?? "")),
  );
}

function showAccuracy(verdict) {
  const useFigure = ({ title, locator, figures }) =>
    bigFigure(
      title[0].toUpperCase() + title.slice(1),
      metres(figures.p50_m),
      figures.p95_m == null ? `${percent(1 - figures.fixes / figures.scans)} without a fix` : `95% within ${metres(figures.p95_m)}`,
      figures.floor_hit_rate != null && `${percent(figures.floor_hit_rate)} on the right floor`,
      element("code", {}, locator),
    );
  byId("accuracy").append(
    element("h3", {}, `Accuracy: median error ${verdict.is_on_ground ? "on surveyed ground" : "of all test scans"}`),
    element("div", { className: "figures" }, verdict.uses.map(useFigure)),
    note(summary.signal.join(" ")),
  );
}

// Shows the share of scans within a distance that the user enters, since requirements vary.
function showNeed(tests) {
  const { best, uses } = summary.verdict ?? {};
  const curve = summary.curves[best];
  if (!curve) return;
  // The report of an atlas may contain only some of the test scans.
  const hasAllTests = tests && tests.stride * tests.off_ground.length >= summary.verdict.test_scans;
  const hasBoth = hasAllTests && summary.verdict.is_on_ground && tests.off_ground.includes(1);
  const onGroundM = hasBoth ? tests.finalists[0].error_m.filter((_, i) => !tests.off_ground[i]) : [];
  const [overallShare, onGroundShare] = ["need-met", "need-met-on-ground"].map((id) => element("strong", { id }));
  const need = element("input", { type: "number", id: "need", min: 0, step: "any", ariaLabel: "Metres" });
  const medianM = uses.find((use) => use.locator === best).figures.p50_m;
  need.value = roundBelow(Math.max(1, 3 * (medianM ?? curve.at(-1))));
  need.oninput = () => {
    const within = (errorsM) => errorsM.filter((errorM) => errorM != null && errorM <= need.valueAsNumber).length;
    const shown = (share) => percent(Number.isNaN(need.valueAsNumber) ? null : share);
    overallShare.textContent = shown(Math.max(within(curve) - 1, 0) / summary.curve_steps);
    onGroundShare.textContent = shown(within(onGroundM) / onGroundM.length);
  };
  need.oninput();
  const onGround = hasBoth && [onGroundShare, " of the test scans on surveyed ground, and "];
  byId("accuracy").append(element("p", {}, "Within ", need, ` m, ${best} placed `, onGround, overallShare, " of all test scans."));
}

function showAdvice() {
  const item = ({ remedy, finding }) => element("li", {}, element("strong", {}, remedy), note(finding));
  const plan = summary.road_km > 0 && note(element("code", {}, "radiomap plan"), " suggests a route for the next drive.");
  const noAdvice = summary.verdict ? "No gap in the survey stands out." : "Validate the map to get advice.";
  byId("advice").append(
    element("h3", {}, "What would help most"),
    element("div", {}, summary.advice.length ? [element("ol", {}, summary.advice.map(item)), plan] : note(noAdvice)),
  );
}

function showWarnings() {
  const warnings = summary.warnings.map((text) => element("li", {}, withCode(text)));
  byId("warnings").append(
    element("h3", {}, warnings.length ? "Keep in mind" : "No warnings"),
    warnings.length ? element("ul", { tabIndex: 0 }, warnings) : note("None of the checks found a problem."),
  );
}

showHeading();
if (summary.verdict) {
  showOverlap(summary.verdict);
  showAccuracy(summary.verdict);
} else {
  const remedy = note("Build it with its validation, or run ", element("code", {}, "radiomap validate"), " on other logs.");
  byId("headline").className = "card";
  byId("headline").replaceChildren(element("h3", {}, "This map has not been validated, so its error is not known"), remedy);
}
if (summary.is_summary) byId("advice").hidden = true;
else showAdvice();
showWarnings();
