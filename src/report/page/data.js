// The Data section: log rows kept and dropped, the settings, and data credits.

function flattened(settings, prefix = "") {
  return Object.entries(settings).flatMap(([name, value]) =>
    value && typeof value === "object" && !Array.isArray(value)
      ? flattened(value, `${prefix}${name}.`)
      : [[prefix + name, value == null ? "auto" : Array.isArray(value) ? value.join(", ") : String(value)]],
  );
}

function showData() {
  const { inputs, roads, towers, road_credit: credit } = summary.provenance;
  const total = (pick) => inputs.reduce((sum, log) => sum + pick(log), 0);
  const reasons = (counts) => Object.entries(counts).map(([reason, rows]) => `${whole(rows)} ${reason}`).join("; ") || "–";
  const sumOf = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);
  const allDropped = {};
  inputs.flatMap((log) => Object.entries(log.dropped)).forEach(([reason, rows]) => (allDropped[reason] = (allDropped[reason] ?? 0) + rows));
  const count = (title, key) => ({ title, value: (log) => log[key], show: whole, isNumber: true });
  const byReason = (title, key) => ({ title, value: (log) => sumOf(log[key]), show: (_, log) => reasons(log[key]) });
  const columns = [
    { title: "File", value: (log) => log.file },
    { title: "Format", value: (log) => log.format },
    count("Rows", "rows"),
    count("Kept", "kept"),
    count("Scans", "scans"),
    byReason("Dropped", "dropped"),
    byReason("Repaired", "mended"),
  ];
  const dropped = sumOf(allDropped) ? ` Dropped: ${reasons(allDropped)}.` : "";
  const rowSummary = `${whole(total((log) => log.kept))} of ${counted(total((log) => log.rows), "row")} in ${counted(inputs.length, "file")} were kept.${dropped}`;

  const defaults = new Map(flattened(summary.default_settings));
  const settings = flattened(summary.settings);
  const changed = settings.filter(([key, value]) => value !== defaults.get(key));
  const settingColumns = [
    { title: "Setting", value: (pair) => pair[0] },
    { title: "Value", value: (pair) => pair[1] },
    { title: "Default", value: (pair) => defaults.get(pair[0]) },
  ];
  const sources = [roads && `Roads from ${roads.file}.`, towers && `Towers from ${towers.file}.`, credit && `Road data ${credit}.`];
  byId("inputs").append(
    element("h3", {}, "Logs"),
    element("p", {}, inputs.length ? rowSummary : "This map does not record which logs it was built from."),
    inputs.length ? sortableTable(columns, inputs) : "",
    element("h3", {}, "Settings"),
    changed.length ? sortableTable(settingColumns, changed) : element("p", {}, "All are at their defaults."),
    element("details", {}, element("summary", {}, "All settings"), sortableTable(settingColumns, settings)),
    element("h3", {}, "Other sources"),
    element("p", {}, sources.filter(Boolean).join(" ") || "None."),
  );
  byId("footer").textContent = `Made by radiomap ${summary.version}. This page shows where the survey went; share it as you would the logs.`;
}

if (summary.is_summary) {
  byId("data").hidden = byId("data-link").hidden = true;
  byId("footer").textContent = `Made by radiomap ${summary.version}.`;
} else {
  showData();
}
