// The panel on the right, and the legend. Names only ever become text nodes, so none is read as HTML.
"use strict";

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** Make an element change the state, by mouse or by keyboard. */
function chooses(made, changes) {
  made.classList.add("choice");
  made.addEventListener("keydown", ({ key }) => key === "Enter" && choose(changes));
  return Object.assign(made, { tabIndex: 0, onclick: () => choose(changes) });
}

function swatch(colour, shape = "") {
  const made = element("span", `swatch ${shape}`);
  made.style.background = colour;
  return made;
}

const known = (value) => value !== null && !Number.isNaN(value);
const signed = (value) => (known(value) ? `${value < 0 ? "−" : value > 0 ? "+" : ""}${Math.abs(value).toFixed(3)}` : "–");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const pairName = (pair) => `${genes.label[source[pair]]} – ${genes.label[target[pair]]}`;
const shortP = (p) => (p < 0.001 ? p.toExponential(0) : p.toPrecision(2));
const verdict = (difference, p) => `difference ${signed(difference)}, adjusted p ${shortP(p)}`;
const quiet = (...children) => element("p", "quiet", ...children);

/** A row with a name, a bar from the middle of its cell, the bar's value and one more figure. */
function barRow(name, value, largest, last, { tag = "td", pale = false } = {}) {
  const bar = element("div", ""), width = (50 * Math.abs(value)) / largest || 0;
  Object.assign(bar.style, {
    width: `${width}%`,
    marginLeft: `${value < 0 ? 50 - width : 50}%`,
    background: signColour(value),
    opacity: pale ? 0.35 : 1,
  });
  const cells = [["", ...name], ["bar", bar], ["number", signed(value)], ["number", last]];
  return element("tr", "", ...cells.map((cell) => element(tag, ...cell)));
}

function table(id, [first, measure, last], rows) {
  const middle = Object.assign(element("th", "", measure), { colSpan: 2 });
  middle.style.textAlign = "center";
  const head = element("tr", "", element("th", "", first), middle, element("th", "number", last));
  return Object.assign(element("table", "", element("thead", "", head), element("tbody", "", ...rows)), { id });
}

/** A table of one value for each group, under the mean of its condition. `of(group)` gives {value, last, pale}. */
function byCondition(id, headings, sections, of) {
  const largest = sections.flatMap(({ members }) => members).reduce((most, g) => Math.max(most, Math.abs(of(g).value) || 0), 0);
  const rows = sections.flatMap(({ name, members }) => {
    const own = members.map(of), measured = own.map(({ value }) => value).filter(known);
    const mean = measured.reduce((sum, value) => sum + value, 0) / measured.length;
    const lines = own.map(({ value, last, pale }, i) => barRow([groups[members[i]]], value, largest, last, { pale }));
    return members.length > 1 || sections.length > 1 ? [barRow([`${name} (mean)`], mean, largest, "", { tag: "th" }), ...lines] : lines;
  });
  return table(id, headings, rows);
}

function pairDetails(pair) {
  const fitted = (group) => {
    const { value, probability, isEdge } = inGroup(pair, group);
    return { value, last: probability?.toFixed(2) ?? "–", pale: !isEdge };
  };
  const count = groups.filter((_, group) => inGroup(pair, group).isEdge).length;
  const parts = [element("h2", "", pairName(pair)), quiet(`An edge in ${count} of ${counted(groups.length, "group")}.`)];
  const test = state.test?.modules ? null : state.test;
  if (test && test.pval_adj[pair] === null) parts.push(element("h3", "", "The test"), quiet("This pair was not tested."));
  else if (test) {
    const estimate = (group) => ({ value: test.estimates[pair * groups.length + group], last: "" });
    parts.push(
      element("h3", "", `The test: ${verdict(test.difference[pair], test.pval_adj[pair])}`),
      byCondition("estimates", ["group", `${test.measure}, unshrunk`, ""], test.sections, estimate),
    );
  }
  return [
    ...parts,
    element("h3", "", "The fit"),
    byCondition("values", ["group", "partial correlation", "prob."], contents.sections, fitted),
    quiet("A fit may pull the groups towards one another, so these values describe, and do not test."),
  ];
}

/** The strongest of some edges, each a row that opens it. */
function edgeList(edges, name, most) {
  const rows = edges.slice(0, most).map(({ pair, value, probability }) =>
    chooses(barRow(name(pair), value, Math.abs(edges[0].value), probability.toFixed(2)), { pair }),
  );
  return rows.length ? table("edges", ["", "partial correlation", "prob."], rows) : quiet("None at these thresholds.");
}

function moduleVerdict(module) {
  const results = state.test?.modules, adjusted = results?.pval_adj[module] ?? null;
  if (adjusted === null) return [];
  return [element("div", "quiet", element(adjusted <= fdr ? "b" : "span", "", verdict(results.difference[module], adjusted)))];
}

function moduleRow(module) {
  const { colour, label, size } = modules[module];
  const row = element("div", "", swatch(colour), label, element("span", "quiet", ` (${size})`), ...moduleVerdict(module));
  return chooses(row, { module, gene: null, pair: null });
}

function geneDetails(gene, edges) {
  const other = (pair) => source[pair] + target[pair] - gene;
  return [
    element("h2", "", genes.label[gene]),
    ...(genes.name[gene] === genes.label[gene] ? [] : [quiet(genes.name[gene])]),
    ...(genes.module[gene] === null ? [] : [element("h3", "", "Module"), moduleRow(genes.module[gene])]),
    element("h3", "", counted(edges.length, "neighbour")),
    edgeList(edges, (pair) => [swatch(geneColour(other(pair))), genes.label[other(pair)]], Infinity),
  ];
}

function details({ edges }) {
  if (state.pair !== null) return [chooses(quiet("‹ Back"), { pair: null }), ...pairDetails(state.pair)];
  if (state.gene !== null) return geneDetails(state.gene, edges);
  const strongest = [element("h3", "", "Strongest edges"), edgeList(edges, (pair) => [pairName(pair)], 15)];
  if (state.module !== null) {
    const members = genes.label.filter((_, gene) => genes.module[gene] === state.module).sort();
    const heading = element("h2", "", `Module ${modules[state.module].label}`);
    return [heading, ...moduleVerdict(state.module), quiet(members.join(", ")), ...strongest];
  }
  return [
    quiet("Click a gene for its neighbours, or an edge for its value in every group. Scroll to zoom, and drag to move."),
    ...(modules.length ? [element("h3", "", "Modules"), ...modules.map((_, module) => moduleRow(module))] : []),
    ...strongest,
  ];
}

function legend() {
  const words = state.test ? ["higher", "lower", `no finding at adjusted p ≤ ${fdr}`] : ["positive", "negative"];
  return [
    element("b", "", state.test?.effect ?? "Partial correlation"),
    ...words.map((word, i) => element("div", "", swatch(signColour([1, -1, 0][i]), "line"), word)),
    ...(state.test?.caveat ? [quiet(element("b", "", state.test.caveat))] : []),
    quiet("An edge is a link that the other genes do not explain. Its width is its strength."),
  ];
}
