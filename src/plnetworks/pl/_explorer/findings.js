// What the tests and the fit have found: the lists that the page opens on, and the evidence in every group.
"use strict";

const NOTHING = { gene: null, set: null, pair: null };

function resultRow(test, item) {
  const { difference, pval_adj } = resultOf(test, item);
  const name = [...(test.of === "set" ? [swatch(sets[item].colour)] : []), itemName(test, item)];
  const opens = { test: tests.indexOf(test), ...(test.of === "set" ? NOTHING : {}), [test.of]: item };
  return { name, value: difference, colour: changeColour(difference), last: shortP(pval_adj), opens };
}

const resultList = (id, test, items) =>
  list(id, [test.noun, "difference", "adj. p"], items, (item) => resultRow(test, item));

const directions = (test) =>
  quiet(swatch(colours.higher), "higher or ", swatch(colours.lower), `lower ${test.contrast}`);

function testFindings(test) {
  const number = tests.indexOf(test);
  const geneRow = ({ gene, partner, difference, pval_adj }) => ({
    name: [genes.label[gene], element("span", "quiet", ` with ${partner}`)],
    value: difference,
    colour: changeColour(difference),
    last: shortP(pval_adj),
    opens: { ...NOTHING, test: number, gene },
  });
  const held = test.found.length < test.n_found ? ` This page holds ${test.found.length.toLocaleString("en")}.` : "";
  return [
    heading(test.name),
    quiet(
      `${test.n_found.toLocaleString("en")} of ${counted(test.n_tested, test.noun)} differ at adjusted p ≤ ${fdr}.${held}`,
    ),
    ...(hasFindings(test) ? [directions(test)] : []),
    ...(test.caveat ? [quiet(element("b", "", test.caveat))] : []),
    ...resultList(`found-${number}`, test, test.found),
    ...(test.genes.length ? [element("h4", "", `${counted(test.genes.length, "gene")} whose partners change`)] : []),
    ...list(`genes-${number}`, ["gene", "its surest change", "adj. p"], test.genes, geneRow),
  ];
}

function rewiringFindings() {
  const networkOf = (group) => networks.findIndex(({ members }) => members.length === 1 && members[0] === group);
  const geneRow = ({ gene, groups: where, coupling, probability }) => ({
    name: [
      genes.label[gene],
      element(
        "span",
        "quiet",
        ` in ${some(
          where.map((group) => groups[group]),
          2,
        )}`,
      ),
    ],
    value: coupling[where[0]],
    colour: colours.grey,
    last: probability[where[0]].toFixed(2),
    opens: { ...NOTHING, test: null, gene, network: networkOf(where[0]) },
  });
  const groupRow = ({ group, deviation, pval_adj }) => ({
    name: groups[group],
    value: deviation,
    colour: colours.grey,
    last: shortP(pval_adj),
    opens: { ...NOTHING, test: null, network: networkOf(group) },
  });
  return [
    heading("Rewired genes"),
    quiet(
      `${counted(rewiring.n_found, "gene")} wired differently in some group, with probability ≥ ${rewiring.least}.`,
    ),
    ...list("rewired", ["gene", "coupling", "prob."], rewiring.genes, geneRow),
    ...(rewiring.apart.length
      ? [
          element("h4", "", `${counted(rewiring.apart.length, "group")} apart from the rest`),
          quiet("Deviation is the typical difference of its correlations. With many cells, most donors have some."),
        ]
      : []),
    ...list("apart", ["group", "deviation", "adj. p"], rewiring.apart, groupRow),
  ];
}

/** All findings, those of the chosen test first. */
function findings() {
  const others = tests.filter((test) => test !== chosenTest()),
    empty = others.filter((test) => !hasFindings(test));
  return [
    ...(chosenTest() ? testFindings(chosenTest()) : []),
    ...others.filter(hasFindings).flatMap(testFindings),
    ...(rewiring.known ? rewiringFindings() : []),
    ...(empty.length
      ? [heading(`Nothing at adjusted p ≤ ${fdr}`), quiet(empty.map(({ name }) => name).join("; "))]
      : []),
  ];
}

/** A test's verdict on a pair or set, and each group's own value, which is what the test saw. */
function evidenceOf(test, item) {
  const result = resultOf(test, item),
    { names, sections, partners, estimates } = test.evidence;
  if (!known(result.pval)) return [heading(test.name), quiet("Not tested.")];
  const estimate = (group) => estimates[item * names.length + group];
  const ofSection = ({ name }) => ({
    value: name === result.name ? result.value : name === test.reference ? result.reference_value : NaN,
  });
  const [before, after] = [test.reference, result.name].map(
    (level) => sections.find(({ name }) => name === level)?.members ?? [],
  );
  const compared = sections.filter(
    ({ members }) => !test.alone || !after.length || members === before || members === after,
  );
  const changes = (partners ? after : []).flatMap((group) => {
    const others = before.filter((other) => partners[other] === partners[group]);
    const value = estimate(group) - estimate(others[0]);
    return others.length === 1 ? [{ name: partners[group], value, colour: changeColour(value) }] : [];
  });
  const ofGroup = (group) => ({ name: names[group], value: estimate(group) });
  return [
    heading(test.name),
    element(
      "p",
      "verdict",
      element(result.found ? "b" : "span", "", change(result)),
      element("br", ""),
      certainty(result),
    ),
    ...(test.caveat ? [quiet(element("b", "", test.caveat))] : []),
    ...(changes.length ? [table("changes", [test.paired_by, "difference", ""], changes)] : []),
    byCondition("estimates", ["group", `own ${test.measure}`, ""], compared, ofGroup, ofSection),
    quiet("Each group's value comes from its own cells alone. The test gives noisy values less weight."),
  ];
}

/** The evidence of the chosen test if it is one of pairs (or sets), or else of the first that has found this one. */
function testsOn(of, item) {
  const test = chosenTest()?.of === of ? chosenTest() : tests.find((one) => one.of === of && one.found.includes(item));
  return test ? evidenceOf(test, item) : [];
}

/** What the chosen test says of a gene: its pairs that differ, and the evidence for its surest change. */
function geneFindings(gene, rows) {
  const test = chosenTest(),
    own = test?.genes.find((row) => row.gene === gene);
  const pairs = rows
    .filter((row) => row.found)
    .sort((a, b) => a.found.pval - b.found.pval)
    .map(({ pair }) => pair);
  const parts = pairs.length
    ? [heading("Its pairs that differ"), directions(test), ...resultList("its-pairs", test, pairs)]
    : [];
  if (!own) return parts;
  const { strength_difference: strength } = own;
  const verdict = [
    element("p", "verdict", element("b", "", "Its partners change"), `, ${certainty(own)}`),
    ...(known(strength) ? [quiet(`The strength of all its usual links changes by ${signed(strength, 2)}.`)] : []),
  ];
  const surest = own.pair === null ? [] : test.of === "pair" ? evidenceOf(test, own.pair).slice(1) : fitOf(own.pair);
  return [...verdict, ...parts, heading(`Its surest change: with ${own.partner}`), ...surest];
}

function couplingOf(gene) {
  const own = rewiring.genes.find((row) => row.gene === gene);
  if (!own) return [];
  const ofGroup = (group) => ({
    name: own.groups.includes(group) ? element("b", "", groups[group]) : groups[group],
    value: own.coupling[group],
    colour: own.groups.includes(group) ? colours.ink : colours.grey,
    last: own.probability[group]?.toFixed(2),
  });
  return [
    heading(
      `Rewired in ${some(
        own.groups.map((group) => groups[group]),
        4,
      )}`,
    ),
    quiet(
      "Coupling is 1 where the gene follows its neighbours as in the other groups, 0 where it has no links, and above 1 where it follows them more tightly.",
    ),
    byCondition("coupling", ["group", "coupling", "prob."], contents.sections, ofGroup, () => ({})),
  ];
}
