// Shared helpers. The scripts in this folder are concatenated into one module. Text from user data
// enters the page only as text nodes.

const byId = (id) => document.getElementById(id);
const summary = JSON.parse(byId("summary").textContent);
const scored = (summary.validation?.locators ?? []).filter((row) => !row.skipped);

// The Okabe-Ito palette and samples of viridis. Both are distinguishable with colour blindness.
const DISTINCT = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const LIGHT_TO_DARK = ["#e8d21d", "#8bd046", "#31b57b", "#21908c", "#31688e", "#443983", "#440154"];

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

const note = (...children) => element("p", { className: "note" }, ...children);
const whole = (number) => Math.round(number).toLocaleString("en");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const figure = (m) => (m == null ? "–" : m < 99.95 ? m.toFixed(m < 9.995 ? 2 : 1) : whole(m));
const metres = (m) => (m == null ? "no fix" : `${figure(m)} m`);

// Formats a share. One below 1 is never rounded up to 100%, which would hide the exceptions.
function percent(share) {
  return share == null ? "–" : `${Math.round(100 * (share < 1 ? Math.min(share, 0.99) : share))}%`;
}

// Rounds `value` down to 1, 2 or 5 times a power of ten.
function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * ([5, 2].find((digit) => digit * power <= value) ?? 1)).toPrecision(1));
}

// Returns the median. A scan without a fix has a null error, and counts as the worst.
function medianError(errorsM) {
  const sorted = errorsM.map((m) => m ?? Infinity).sort((a, b) => (a > b) - (a < b));
  const medianM = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
  return Number.isFinite(medianM) ? medianM : null;
}

// Shows the parts of a message that are in backticks as code.
const withCode = (text) => text.split("`").map((part, i) => (i % 2 ? element("code", {}, part) : part));

const numberColumn = (title, value, show, hint) => ({ title, value, show, hint, isNumber: true });

// Each column has a `title` and a `value` to sort by, and optionally `show`, `hint` and `isNumber`.
function sortableTable(columns, rows, { sortBy = null, classOf = () => "" } = {}) {
  const body = element("tbody");
  const kind = (column) => (column.isNumber ? "number" : "");
  const lines = rows.map((row) => {
    const cell = (column) =>
      element("td", { className: kind(column) }, (column.show ?? String)(column.value(row), row));
    return { row, line: element("tr", { className: classOf(row) }, columns.map(cell)) };
  });
  const heads = columns.map((column, index) => {
    const button = element("button", { onclick: () => sort(index) }, column.title);
    return element("th", { className: kind(column), title: column.hint ?? "", scope: "col" }, button);
  });
  function sort(index) {
    const sign = heads[index].ariaSort === "ascending" ? -1 : 1;
    heads.forEach((head) => head.removeAttribute("aria-sort"));
    heads[index].ariaSort = sign > 0 ? "ascending" : "descending";
    const value = ({ row }) => columns[index].value(row) ?? Infinity;
    lines.sort((a, b) => sign * ((value(a) > value(b)) - (value(a) < value(b))));
    lines.forEach(({ line }) => body.append(line));
  }
  if (sortBy == null) lines.forEach(({ line }) => body.append(line));
  else sort(sortBy);
  const table = element("table", {}, element("thead", {}, element("tr", {}, heads)), body);
  return element("div", { className: "scroll", tabIndex: 0 }, table);
}
