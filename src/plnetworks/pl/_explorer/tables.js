// The parts that panels are built from. Names only ever become text nodes, so none is read as HTML.
"use strict";

/** How many rows a list starts with. */
const FIRST_ROWS = 12;

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const quiet = (...children) => element("p", "quiet", ...children);
const heading = (text) => element("h3", "", text);

function swatch(colour, shape = "") {
  const made = element("span", `swatch ${shape}`);
  made.style.color = colour;
  return made;
}

/** A button that looks like text. Its id lets the keyboard's focus return to it when the panel is rebuilt. */
const link = (id, onclick, ...children) => Object.assign(element("button", "link", ...children), { id, onclick });

/** A bar from zero, or from `origin`, with a line over it for an interval. `largest` fills half of the cell. */
function bar({ value, low, high, origin = 0, colour, pale }, largest) {
  const span = (className, one, other) => {
    const [left, right] = [Math.min, Math.max].map((end) => 50 + ((50 * (end(one, other) - origin)) / largest || 0));
    return Object.assign(element("div", className), { style: `left: ${left}%; right: ${100 - right}%` });
  };
  const body = span("", origin, value);
  Object.assign(body.style, { background: colour ?? signColour(value), opacity: pale ? 0.35 : 1 });
  return known(low) ? [body, span("interval", low, high)] : [body];
}

const below = (text) => (text ? [element("small", "quiet", text)] : []);

/** A table of rows {name, note, value, text, range, last, isHeading, opens}, each with the `bar` of its value. */
function table(id, [first, measure, last], rows) {
  const reach = ({ value, low, high, origin = 0 }) => [value, low, high].map((end) => Math.abs(end - origin) || 0);
  const largest = rows.reduce((most, row) => Math.max(most, ...reach(row)), 0);
  const lines = rows.map((row, number) => {
    const { name, note, value, text, range, last, isHeading, opens } = row;
    const label = opens ? [link(`${id}-${number}`, null, ...[name].flat())] : [name].flat();
    const cells = [
      ["", ...label, ...below(note)],
      ["bar", ...bar(row, largest)],
      ["number", text ?? signed(value), ...below(range)],
      ["number", last ?? ""],
    ];
    const line = element(
      "tr",
      opens ? "choice" : "",
      ...cells.map((cell) => element(isHeading ? "th" : "td", ...cell)),
    );
    return Object.assign(line, { onclick: opens && (() => visit(opens, `${id}-${number}`)) });
  });
  const middle = Object.assign(element("th", "middle", measure), { colSpan: 2 });
  const head = element("tr", "", element("th", "", first), middle, element("th", "number", last));
  return Object.assign(element("table", "", element("thead", "", head), element("tbody", "", ...lines)), { id });
}

/** A table of the first items, with a way to the rest. `toRow` makes a row of an item. */
function list(id, headings, items, toRow, first = FIRST_ROWS) {
  if (!items.length) return [];
  // "Show all" is not worth a click for one row.
  const shown = state.whole.includes(id) || items.length <= first + 1 ? items : items.slice(0, first);
  const made = table(id, headings, shown.map(toRow));
  // The button has the id of the row that takes its place.
  const more = link(
    `${id}-${shown.length}`,
    () => choose({ whole: [...state.whole, id] }),
    `Show all ${items.length.toLocaleString("en")}`,
  );
  return shown === items ? [made] : [made, quiet(more)];
}

/** A table with a row for each group, under a heading for its condition. Both functions make a row. */
function byCondition(id, headings, sections, ofGroup, ofSection = () => ({})) {
  // Where every condition is one group, a heading would only repeat its row.
  const flat = sections.every(({ members }) => members.length === 1);
  const rows = sections.flatMap((section) => {
    const own = section.members.map(ofGroup);
    if (!flat) return [{ name: section.name, isHeading: true, ...ofSection(section) }, ...own];
    return sections.length === 1 || [own[0].name].flat()[0] === section.name ? own : { ...own[0], note: section.name };
  });
  return table(id, headings, rows);
}
