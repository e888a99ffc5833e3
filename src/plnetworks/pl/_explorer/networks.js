// What the page holds, and which of it a choice of the controls shows. contents.py describes the fields.
"use strict";

const contents = JSON.parse(document.getElementById("contents").textContent);
const { genes, groups, modules, tests, source, target, colours, fdr, unit } = contents;

function unpacked(text, Type) {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}

const values = unpacked(contents.values, Int16Array);
const probabilities = unpacked(contents.probabilities, Int16Array);
for (const test of tests) test.estimates = unpacked(test.estimates ?? "", Float32Array);

/** What the controls have chosen. Genes, modules, pairs and networks go by position. */
const state = {
  network: 0,
  probability: contents.min_probability,
  strength: 0,
  byModule: modules.length > 0,
  test: null,
  unlinked: false,
  gene: null,
  module: null,
  pair: null,
};

/** A pair's partial correlation in one group, its probability (null if the fit has a zero), and whether that suffices. */
function inGroup(pair, group) {
  const place = pair * groups.length + group;
  const probability = probabilities[place];
  return {
    value: values[place] / unit,
    probability: probability < 0 ? null : probability / unit,
    isEdge: probability >= Math.floor(state.probability * unit + 1e-6),
  };
}

/** A pair as an edge of the chosen network: its means over the groups that have it, or null if under half do. */
function edgeOf(pair) {
  const { members } = contents.networks[state.network];
  let count = 0, value = 0, probability = 0;
  for (const group of members) {
    const own = inGroup(pair, group);
    if (!own.isEdge) continue;
    count += 1;
    value += own.value;
    probability += own.probability;
  }
  return 2 * count < members.length ? null : { pair, count, value: value / count, probability: probability / count };
}

/** 1 or -1 for a pair that the chosen test finds higher or lower, and otherwise 0. */
function change(pair) {
  const adjusted = state.test?.pval_adj[pair] ?? Infinity;
  return adjusted <= fdr ? Math.sign(state.test.difference[pair]) : 0;
}

/** Whether pairs that differ are added to the edges. A test of modules says nothing of single pairs. */
function showsUnlinked() {
  return state.unlinked && state.test !== null && !state.test.modules;
}

function inFocus(pair) {
  const ends = [source[pair], target[pair]];
  if (state.gene !== null) return ends.includes(state.gene);
  return state.module === null || ends.every((gene) => genes.module[gene] === state.module);
}

/** The edges to show, the strongest first, and the pairs that differ without being edges. */
function shownPairs() {
  const edges = [], unlinked = [];
  for (let pair = 0; pair < source.length; pair++) {
    if (!inFocus(pair)) continue;
    const edge = edgeOf(pair);
    if (edge && Math.abs(edge.value) >= state.strength) edges.push(edge);
    else if (!edge && showsUnlinked() && change(pair)) unlinked.push({ pair, count: null, value: null, probability: null });
  }
  edges.sort((one, other) => Math.abs(other.value) - Math.abs(one.value));
  return { edges, unlinked };
}

/** Genes whose label or name contains some text, those that start with it first. */
function genesLike(text) {
  const asked = text.trim().toLowerCase();
  const rank = (name) => (name === asked ? 0 : name.startsWith(asked) ? 1 : name.includes(asked) ? 2 : Infinity);
  const ranks = genes.label.map((label, gene) =>
    label === text ? -1 : Math.min(rank(label.toLowerCase()), rank(genes.name[gene].toLowerCase())),
  );
  const found = [...ranks.keys()].filter((gene) => asked && ranks[gene] < Infinity);
  return found.sort((one, other) => ranks[one] - ranks[other] || genes.label[one].localeCompare(genes.label[other]));
}

function csvField(value) {
  if (typeof value !== "string") return value === null ? "" : String(Number(value.toPrecision(6)));
  // A spreadsheet would run text that starts like a formula, even in quotes.
  return `"${(/^\s*[=+\-@]|^[\t\r]/.test(value) ? "'" : "") + value.replaceAll('"', '""')}"`;
}

/** Some rows of shownPairs as the text of a CSV file. */
function asCsv(rows) {
  const { name, members } = contents.networks[state.network];
  const columns = { network: () => name };
  const addEnds = (suffix, of) => {
    columns[`source${suffix}`] = (row) => of(source[row.pair]);
    columns[`target${suffix}`] = (row) => of(target[row.pair]);
  };
  addEnds("", (gene) => genes.label[gene]);
  columns.partial_correlation = (row) => row.value;
  columns.probability = (row) => row.probability;
  if (members.length > 1) Object.assign(columns, { count: (row) => row.count, groups: () => members.length });
  if (genes.label.some((label, gene) => label !== genes.name[gene])) addEnds("_id", (gene) => genes.name[gene]);
  if (modules.length) addEnds("_module", (gene) => modules[genes.module[gene]]?.name ?? null);
  for (const field of state.test ? ["difference", "pval", "pval_adj"] : []) {
    columns[(state.test.modules ? "module_" : "") + field] = (row) => state.test[field][row.pair];
  }
  const lines = rows.map((row) => Object.values(columns).map((of) => csvField(of(row))));
  return [Object.keys(columns), ...lines].map((fields) => `${fields.join(",")}\r\n`).join("");
}
