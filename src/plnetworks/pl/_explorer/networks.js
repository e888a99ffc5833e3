// What the page holds, and which of it a choice of the controls shows. contents.py describes the fields.
"use strict";

const contents = JSON.parse(document.getElementById("contents").textContent);
const { genes, groups, along: course, sets, source, target, colours, fdr, unit } = contents;

function unpacked(text, Type) {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}

const values = unpacked(contents.values, Float32Array);
const probabilities = unpacked(contents.probabilities, Int16Array);
const everyone = [...groups.keys()];
/** How the groups are listed: each section has a name and its members. */
const sections = contents.sections ?? [{ name: "all groups", members: everyone }];
/** What the user steps through: the shared network, that of each condition, and that of each group. */
const networks = [
  ...(groups.length > 1 ? [{ name: contents.name, members: everyone }] : []),
  ...sections.filter(({ members }) => 1 < members.length && members.length < groups.length),
  ...sections.flatMap(({ name, members }) =>
    members.map((group) => {
      const condition = contents.sections && name !== groups[group] ? name : null;
      return { name: groups[group], members: [group], condition };
    }),
  ),
];
const hasModules = genes.module.some((module) => module !== null);

/** What the user has chosen. Networks, tests, contrasts, genes, sets, pairs and groups go by position. */
const state = {
  network: 0,
  // The stop along a pseudotime, or null for the average along it.
  stop: contents.start < 0 ? null : contents.start,
  probability: contents.min_probability,
  strength: 0,
  byModule: hasModules,
  test: null,
  // The panel is about the first of these five that is chosen.
  pair: null,
  gene: null,
  set: null,
  group: null,
  contrast: null,
  // The long lists that are shown to their end.
  whole: [],
};
const NOTHING = { pair: null, gene: null, set: null, group: null, contrast: null };

const networkOf = (group) => networks.findIndex(({ members }) => members.length === 1 && members[0] === group);
const endsOf = (pair) => [source[pair], target[pair]];

/** A pair's partial correlation in one group, its probability (null if the fit has a zero), and whether that suffices. */
function inGroup(pair, group, stop = state.stop) {
  const place = ((stop === null ? 0 : stop + 1) * source.length + pair) * groups.length + group;
  const probability = probabilities[place];
  return {
    value: values[place],
    probability: probability < 0 ? null : probability / unit,
    isEdge: probability >= Math.floor(state.probability * unit + 1e-6),
  };
}

/** Those of some groups that have cells near a stop. The others have no say there. */
const present = (members, stop = state.stop) =>
  stop === null ? members : members.filter((k) => course.reached[stop][k]);

/** How many of some groups have a pair as an edge, and its means over those. Every mean of the fit comes from here. */
function among(pair, members, stop = state.stop) {
  let count = 0,
    value = 0,
    probability = 0;
  for (const group of members) {
    const own = inGroup(pair, group, stop);
    if (!own.isEdge) continue;
    count += 1;
    value += own.value;
    probability += own.probability;
  }
  return {
    pair,
    count,
    value: value / count,
    probability: probability / count,
    isEdge: count > 0 && 2 * count >= present(members, stop).length,
  };
}

const signColour = (value) => (value > 0 ? colours.positive : value < 0 ? colours.negative : colours.grey);
const changeColour = (difference) => (difference > 0 ? colours.higher : difference < 0 ? colours.lower : colours.ink);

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
  const found = new Map(laidOver()?.of === "pair" ? laidOver().found.map((record) => [record.item, record]) : []);
  const rows = pairsInFocus().map((pair) => {
    const row = among(pair, members);
    const passes = row.isEdge && Math.fround(Math.abs(row.value)) >= Math.fround(state.strength);
    return Object.assign(row, { passes, size: row.isEdge ? Math.abs(row.value) : 0, found: found.get(pair) ?? null });
  });
  return rows.filter((row) => row.passes || row.found || row.pair === state.pair).sort((a, b) => b.size - a.size);
}
