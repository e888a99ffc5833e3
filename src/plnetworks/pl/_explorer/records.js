// The results of the tests and of the fit, as records of one form. findings.py and records.py describe the fields.
"use strict";

/** The record in a row of a test's columns. A number that the test does not give is undefined. */
function recordAt(test, row) {
  const record = { test, found: row < test.n_held, partner: test.partners[row], contrast: test.contrast };
  for (const name in test.columns) record[name] = test.columns[name][row];
  return Object.assign(record, test.levels?.[record.code]);
}

/** A test's record for a pair, set, gene or group, or null. */
function recordOf(test, item) {
  const row = test.columns.item.indexOf(item);
  return row < 0 ? null : recordAt(test, row);
}

/** One for each stored table and contrast. Those `ofFit` compare one group with the others. */
const tests = contents.tests.flatMap(({ test: common, contrasts: parts }) => {
  const { evidence } = common;
  if (evidence) evidence.estimates = unpacked(evidence.estimates, Float32Array);
  return parts.map((part) => {
    const test = { ...common, ...part };
    for (const [name, text] of Object.entries(test.columns))
      test.columns[name] = unpacked(text, name.startsWith("pval") ? Float64Array : Float32Array);
    if (test.ofFit) {
      test.title = `${test.group} vs the other groups`;
      test.contrast = `in ${test.group}, against the other groups`;
      test.group = groups.indexOf(test.group);
    }
    test.found = Array.from({ length: test.n_held }, (_, row) => recordAt(test, row));
    return test;
  });
});
tests.forEach((test, number) => (test.number = number));

const doubt = (record) => record?.pval_adj ?? (record ? 1 - record.probability : Infinity);
const surestFirst = (one, other) => one.test.ofFit - other.test.ofFit || doubt(one) - doubt(other);
const countFound = (own) => own.reduce((count, test) => count + test.n_found, 0);

/** The one group that a test sets against its reference, as in a screen, or -1. */
function groupTested({ evidence, levels }) {
  const { members = [] } =
    (levels.length === 1 && evidence?.sections.find(({ name }) => name === levels[0].level)) || {};
  return members.length === 1 ? groups.indexOf(evidence.names[members[0]]) : -1;
}

/** What was compared, each with its tests. The contrast with the most findings is first, and in it the surest test. */
const contrasts = (() => {
  const byName = new Map();
  for (const test of tests.filter(({ ofFit }) => !ofFit)) {
    const name = JSON.stringify([test.condition, test.title]);
    if (!byName.has(name)) byName.set(name, { title: test.title, condition: test.condition, tests: [] });
    (test.within = byName.get(name)).tests.push(test);
  }
  const all = [...byName.values()],
    titles = all.map(({ title }) => title);
  for (const contrast of all) {
    // Two columns may have the same levels.
    if (titles.filter((title) => title === contrast.title).length > 1)
      for (const one of [contrast, ...contrast.tests]) one.title = `${contrast.condition}: ${one.title}`;
    // Levels are nearly always surer than any wiring, and would push it out of sight.
    const isLevel = ({ measure }) => measure === "level";
    contrast.tests.sort((a, b) => isLevel(a) - isLevel(b) || doubt(a.found[0]) - doubt(b.found[0]) || 0);
    contrast.group = Math.max(...contrast.tests.map(groupTested));
    contrast.tests.push(...tests.filter((test) => test.group === contrast.group));
  }
  all.sort((one, other) => countFound(other.tests) - countFound(one.tests));
  return all.map((contrast, number) => Object.assign(contrast, { number }));
})();

const chosenTest = () => tests[state.test] ?? null;
/** The test whose findings are drawn over the network. */
const laidOver = () => (chosenTest()?.ofFit ? null : chosenTest());
const leadingTest = (contrast) => contrast?.tests.find(({ found, ofFit }) => found.length && !ofFit)?.number ?? null;
state.test = leadingTest(contrasts[0]);

/** The findings of all tests among the pairs, sets, genes or groups that `accepts` picks. */
function foundWhere(of, accepts) {
  return tests
    .flatMap((test) => (test.of === of ? test.found.filter(({ item }) => accepts(item)) : []))
    .sort(surestFirst);
}

/** The genes that are findings, each with the colour of its ring: those of the test laid over, or else the rewired. */
function ringed() {
  const { members } = networks[state.network];
  const shown = laidOver() ? [laidOver()] : tests.filter(({ group }) => members.includes(group));
  const rings = new Map();
  for (const { test, item, effect, partner } of shown.flatMap(({ found }) => found).reverse()) {
    const colour = test.ofFit || partner ? colours.ink : changeColour(effect);
    for (const gene of test.of === "set" ? sets[item].genes : test.of === "gene" ? [item] : []) rings.set(gene, colour);
  }
  return rings;
}
