// What the page holds, and which of it a choice of the controls shows. contents.py describes the fields.
"use strict";

const contents = JSON.parse(document.getElementById("contents").textContent);
const { genes, groups, networks, sets, tests, rewiring, source, target, colours, fdr, unit } = contents;

function unpacked(text, Type) {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}

const values = unpacked(contents.values, Float32Array);
const probabilities = unpacked(contents.probabilities, Int16Array);
for (const evidence of contents.evidence) evidence.estimates = unpacked(evidence.estimates, Float32Array);
for (const test of tests) {
  for (const [name, text] of Object.entries(test.results)) test.results[name] = unpacked(text, Float64Array);
  test.evidence = contents.evidence[test.evidence];
}
const hasModules = genes.module.some((module) => module !== null);
const hasFindings = (test) => test.found.length + test.genes.length > 0;

/** What the controls have chosen. Networks, tests, genes, sets and pairs go by position. */
const state = {
  network: 0,
  probability: contents.min_probability,
  strength: 0,
  byModule: hasModules,
  test: tests.some(hasFindings) ? tests.findIndex(hasFindings) : null,
  gene: null,
  set: null,
  pair: null,
  // The one long list that is shown to its end.
  whole: null,
};

const chosenTest = () => tests[state.test] ?? null;
const endsOf = (pair) => [source[pair], target[pair]];

/** A pair's partial correlation in one group, its probability (null if the fit has a zero), and whether that suffices. */
function inGroup(pair, group) {
  const place = pair * groups.length + group;
  const probability = probabilities[place];
  return {
    value: values[place],
    probability: probability < 0 ? null : probability / unit,
    isEdge: probability >= Math.floor(state.probability * unit + 1e-6),
  };
}

/** How many of some groups have a pair as an edge, and its means over those. Every mean of the fit comes from here. */
function among(pair, members) {
  let count = 0,
    value = 0,
    probability = 0;
  for (const group of members) {
    const own = inGroup(pair, group);
    if (!own.isEdge) continue;
    count += 1;
    value += own.value;
    probability += own.probability;
  }
  return { pair, count, value: value / count, probability: probability / count, isEdge: 2 * count >= members.length };
}

/** A test's result for one of its pairs or sets, with its level's name and contrast. The numbers are NaN if that was not tested. */
function resultOf(test, item) {
  const result = Object.fromEntries(Object.entries(test.results).map(([name, column]) => [name, column[item]]));
  return { ...result, ...test.levels[result.level], found: result.pval_adj <= fdr };
}

/** The result for a pair that the chosen test has found, or else null. */
function finding(pair) {
  const test = chosenTest();
  return test?.of === "pair" && test.results.pval_adj[pair] <= fdr ? resultOf(test, pair) : null;
}

const signColour = (value) => (value > 0 ? colours.positive : value < 0 ? colours.negative : colours.grey);
const changeColour = (difference) => (difference > 0 ? colours.higher : difference < 0 ? colours.lower : colours.ink);

/** The genes that are findings, each with the colour of its ring: those of the chosen test, or else the rewired. */
function ringed() {
  const test = chosenTest(),
    { members } = networks[state.network];
  if (!test) {
    const here = rewiring.genes.filter((row) => row.groups.some((group) => members.includes(group)));
    return new Map(here.map(({ gene }) => [gene, colours.ink]));
  }
  const rings = new Map(test.genes.map(({ gene }) => [gene, colours.ink]));
  for (const set of test.of === "set" ? [...test.found].reverse() : []) {
    for (const gene of sets[set].genes) rings.set(gene, changeColour(test.results.difference[set]));
  }
  return rings;
}

/** The pairs of the chosen gene or set, or all. */
function pairsInFocus() {
  const inside = new Set(sets[state.set]?.genes),
    pairs = [...source.keys()];
  if (state.gene !== null) return pairs.filter((pair) => source[pair] === state.gene || target[pair] === state.gene);
  return state.set === null ? pairs : pairs.filter((pair) => inside.has(source[pair]) && inside.has(target[pair]));
}

/** The lines to show, the strongest first. Findings and the chosen pair stay whatever the thresholds are. */
function shownPairs() {
  const { members } = networks[state.network];
  const rows = pairsInFocus().map((pair) => {
    const row = among(pair, members);
    const passes = row.isEdge && Math.fround(Math.abs(row.value)) >= Math.fround(state.strength);
    return Object.assign(row, { passes, size: row.isEdge ? Math.abs(row.value) : 0, found: finding(pair) });
  });
  return rows.filter((row) => row.passes || row.found || row.pair === state.pair).sort((a, b) => b.size - a.size);
}
