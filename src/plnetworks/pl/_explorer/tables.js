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

/** A table of rows {name, value, last, colour, pale, isHeading, button, opens}, with a bar for each value. */
function table(id, [first, measure, last], rows) {
  const largest = rows.reduce((most, { value }) => Math.max(most, Math.abs(value) || 0), 0);
  const lines = rows.map(({ name, value, last, colour, pale, isHeading, opens }, number) => {
    const bar = element("div", ""),
      width = (50 * Math.abs(value)) / largest || 0;
    bar.style.cssText = `width: ${width}%; margin-left: ${value < 0 ? 50 - width : 50}%; opacity: ${pale ? 0.35 : 1}`;
    bar.style.background = colour ?? signColour(value);
    const label = opens ? [link(`${id}-${number}`, null, ...[name].flat())] : [name].flat();
    const cells = [
      ["", ...label],
      ["bar", bar],
      ["number", signed(value)],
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
function list(id, headings, items, toRow) {
  if (!items.length) return [];
  // "Show all" is not worth a click for a row or two.
  const shown = state.whole === id || items.length <= FIRST_ROWS + 3 ? items : items.slice(0, FIRST_ROWS);
  const made = table(id, headings, shown.map(toRow));
  // The button has the id of the row that takes its place.
  const more = link(
    `${id}-${shown.length}`,
    () => choose({ whole: id }),
    `Show all ${items.length.toLocaleString("en")}`,
  );
  return shown === items ? [made] : [made, quiet(more)];
}

/** A table with a row for each group, under a heading for its condition. Both functions make a row. */
function byCondition(id, headings, sections, ofGroup, ofSection) {
  const rows = sections.flatMap((section) => {
    const alone = sections.length === 1 && section.members.length === 1;
    const top = { name: section.name, isHeading: true, ...ofSection(section) };
    return [...(alone ? [] : [top]), ...section.members.map(ofGroup)];
  });
  return table(id, headings, rows);
}
