// The table of surveyed areas, and their numbered markers on the canvas.

const isWithin = ({ bounds: [west, south, east, north] }, x, y, marginM) =>
  Math.max(west - x, x - east, south - y, y - north) <= marginM;
const centreOf = ({ bounds: [west, south, east, north] }) => ({ x: (west + east) / 2, y: (south + north) / 2 });

function showAreas(goTo) {
  const rows = summary.areas.map((area, i) => ({ ...area, number: i + 1 }));
  if (rows.length < 2) return;
  const jump = (_, row) => {
    const onclick = () => (goTo(row), byId("map").focus({ preventScroll: true }), byId("weak").scrollIntoView());
    return element("button", { className: "jump", onclick }, `Area ${row.number}`, row.street && `: ${row.street}`);
  };
  const place = (_, row) => openStreetMapLink(centreOf(row), 14, coordinates(centreOf(row))) ?? coordinates(centreOf(row));
  const widthM = ({ bounds: [west, south, east, north] }) => Math.max(east - west, north - south);
  const hasGroundCounts = rows.some((row) => row.on_ground_scans != null);
  const columns = [
    { title: "Show", value: (row) => row.number, show: jump },
    numberColumn("Share of scans", (row) => row.scan_share, (share) => (share < 0.005 ? "<1%" : percent(share))),
    hasGroundCounts && numberColumn("Median error", (row) => row.median_m, (m) => (m == null ? "–" : metres(m)), "On surveyed ground"),
    hasGroundCounts && numberColumn("Tested on surveyed ground", (row) => row.on_ground_scans ?? 0, (scans, row) => `${whole(scans)} of ${whole(row.test_scans)}`),
    !hasGroundCounts && numberColumn("Test scans", (row) => row.test_scans, whole),
    !hasGroundCounts && summary.verdict && numberColumn("Median error", (row) => row.median_m, figure, "Of all test scans"),
    numberColumn("Width", widthM, (m) => (m < 1000 ? `${whole(m)} m` : `${(m / 1000).toFixed(1)} km`)),
    { title: "Centre", value: (row) => centreOf(row).y, show: place },
    { title: "Main trip", value: (row) => row.trip ?? "" },
  ];
  const listedShare = rows.reduce((sum, row) => sum + row.scan_share, 0);
  byId("areas").hidden = false;
  byId("areas").append(
    element("h3", {}, "Surveyed areas"),
    sortableTable(columns.filter(Boolean), rows),
    note(
      hasGroundCounts && `The error is that of ${summary.verdict.best} on surveyed ground. It is shown for areas with at least 30 such test scans, which requires overlapping trips. `,
      listedShare < 0.995 && `Smaller areas hold the other ${percent(1 - listedShare)} of the scans.`,
    ),
  );
}

// Draws a numbered marker above each area that is too small to see at this zoom, and returns them.
function paintAreas(view) {
  const { pen } = view;
  Object.assign(pen, { font: "bold 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  const drawn = [];
  summary.areas.forEach((area, i) => {
    const [west, south, east, north] = area.bounds;
    const [left, top] = [view.left((west + east) / 2), view.top(north) - 14];
    const isSmall = Math.max(east - west, north - south) * view.pixelsPerM < view.width / 8;
    if (summary.areas.length < 2 || !isSmall || drawn.some((other) => Math.hypot(other.left - left, other.top - top) < 22)) return;
    drawn.push({ left, top, area });
    pen.fillStyle = "#12283a";
    pen.beginPath();
    pen.arc(left, top, 10, 0, 2 * Math.PI);
    pen.fill();
    pen.fillStyle = "#ffffff";
    pen.fillText(i + 1, left, top + 1);
  });
  return drawn;
}
