// The panel beside the picture: for a pair, a gene, a set of genes, a group, a contrast, or all.
"use strict";

/** A pair's fitted value in every group. */
function fitOf(pair) {
  const ofGroup = (group) => {
    const { value, probability, isEdge } = inGroup(pair, group);
    if (!present([group]).length) return { name: groups[group], text: "no cells" };
    return { name: groups[group], value, last: probability?.toFixed(2) ?? "–", pale: !isEdge };
  };
  const ofSection = ({ name, members }) => {
    const { value, count } = among(pair, members);
    return { name: [name, element("span", "quiet", ` an edge in ${count} of ${present(members).length}`)], value };
  };
  return [
    byCondition("values", ["group", "partial correlation", "prob."], sections, ofGroup, ofSection),
    quiet(
      "A mean is over the groups that have the edge. Groups borrow from one another in a fit, so these values describe, and do not test.",
    ),
  ];
}

/** A pair's fitted value at every stop, in the chosen network. */
function fitAlong(pair) {
  const { members } = networks[state.network];
  const rows = course.stops.map((_, stop) => {
    const { value, count, isEdge } = among(pair, members, stop);
    const name = stop === state.stop ? element("b", "", stopName(stop)) : stopName(stop);
    return { name, value, pale: !isEdge, last: `${count} of ${present(members, stop).length}` };
  });
  return [heading(`Along ${course.name}`), table("course", [course.name, "partial correlation", "an edge in"], rows)];
}

/** The cells of each population in the chosen network. */
function populations() {
  const { members } = networks[state.network];
  const rows = Object.entries(contents.populations).map(([name, cells]) => {
    const value = members.reduce((sum, group) => sum + cells[group], 0);
    return { name, value, text: value.toLocaleString("en"), colour: colours.grey };
  });
  if (rows.length < 2) return [];
  return [
    heading(`Populations in ${networks[state.network].name}`),
    quiet("Each kind of cell has its own means, so the edges are those within kinds."),
    table("populations", ["population", "cells", ""], rows),
  ];
}

function pairPanel(pair) {
  const { count, value } = among(pair, [...groups.keys()]);
  const ends = endsOf(pair).map((gene) =>
    link(`end-${gene}`, () => visit({ ...NOTHING, gene }, `end-${gene}`), genes.label[gene]),
  );
  return [
    pairName(pair),
    ...testsOn("pair", pair),
    ...(course ? fitAlong(pair) : []),
    heading(`The fit${whereAlong()}`),
    quiet(
      `An edge in ${count} of ${counted(present(everyone).length, "group")}${count ? `, with a mean of ${signed(value)} in those` : ""}.`,
    ),
    ...(groups.some((_, group) => inGroup(pair, group).value) ? fitOf(pair) : []),
    quiet("See the neighbours of ", ends[0], " or ", ends[1], "."),
  ];
}

/** The edges among some rows of shownPairs, each of which opens its pair. */
function edgeList(rows, name) {
  const toRow = ({ pair, value, probability }) => ({
    name: name(pair),
    value,
    last: probability.toFixed(2),
    opens: { pair },
  });
  const made = list(
    "edges",
    ["", "partial correlation", "prob."],
    rows.filter((row) => row.passes),
    toRow,
  );
  return made.length ? made : [quiet("None at these thresholds.")];
}

function setLink(set) {
  const { colour, label, genes: members } = sets[set],
    id = `set-${set}`;
  const count = element("span", "quiet", ` (${members.length})`);
  return element(
    "div",
    "",
    link(id, () => visit({ ...NOTHING, set }, id), swatch(colour), label, count),
  );
}

function genePanel(gene, rows) {
  const other = (pair) => source[pair] + target[pair] - gene,
    inSet = (set) => sets[set].genes.includes(gene),
    inPair = (pair) => source[pair] === gene || target[pair] === gene;
  return [
    genes.label[gene],
    ...(genes.name[gene] === genes.label[gene] ? [] : [quiet(genes.name[gene])]),
    ...(genes.module[gene] === null ? [] : [setLink(genes.module[gene])]),
    ...testsOn("gene", gene),
    ...recordList("its-sets", "Its modules and gene sets that differ", foundWhere("set", inSet)),
    ...recordList("its-pairs", "Its pairs that differ", foundWhere("pair", inPair)),
    heading(`${counted(rows.filter((row) => row.passes).length, "neighbour")} in ${networkName()}`),
    ...edgeList(rows, (pair) => [swatch(geneColour(other(pair))), genes.label[other(pair)]]),
  ];
}

const strongest = (rows) => [heading(`Strongest edges in ${networkName()}`), ...edgeList(rows, pairName)];

function setPanel(set, rows) {
  const { title, genes: members } = sets[set];
  const names = members
    .map((gene) => genes.label[gene])
    .sort()
    .join(", ");
  return [title, ...testsOn("set", set), heading(counted(members.length, "gene")), quiet(names), ...strongest(rows)];
}

function groupPanel(group, rows) {
  const own = tests.filter((test) => test.group === group && test.of !== "group");
  return [
    groups[group],
    ...testsOn("group", group),
    ...own.flatMap((test) => findingsOf(test)),
    ...populations(),
    ...strongest(rows),
  ];
}

function openingPanel(rows) {
  const found = findings(),
    modules = [...sets.keys()].filter((set) => sets[set].isModule);
  return [
    found.length ? "What was found" : "Overview",
    ...found,
    quiet("Click a row, a gene or a line for its values in every group."),
    ...populations(),
    ...(modules.length ? [heading("Modules"), ...modules.map(setLink)] : []),
    ...strongest(rows),
  ];
}

/** The panel's heading as text, and then its elements. */
function details(rows) {
  if (state.pair !== null) return pairPanel(state.pair);
  if (state.gene !== null) return genePanel(state.gene, rows);
  if (state.set !== null) return setPanel(state.set, rows);
  if (state.group !== null) return groupPanel(state.group, rows);
  if (state.contrast === null) return openingPanel(rows);
  return [contrasts[state.contrast].title, ...contrastFindings(contrasts[state.contrast], FEW_FINDINGS / 2)];
}
