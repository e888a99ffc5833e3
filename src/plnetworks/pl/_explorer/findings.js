// Records in the panel: as rows of lists, and in full with their evidence in every group.
"use strict";

/** Up to this many contrasts are listed in full on the opening panel, with about this many findings in all. */
const FEW_CONTRASTS = 3,
  FEW_FINDINGS = 12;

/** What a change in a set is called, as in get.changes. */
const SET_WORDS = { activity: ["down", "up"], "mean correlation": ["looser", "tighter"] };

const EXPLAINED = {
  "rewired gene":
    "Coupling is 1 where the gene follows its neighbours as in the other groups, 0 where it has no links, and above 1 where it follows them more tightly.",
  "group apart":
    "Deviation is the typical difference of its correlations from the other groups'. With many cells, most donors have some.",
  "gene's partners":
    "The p-value is for all its pairs together. The effect is that of the pair that changes most surely.",
};

/** The change of state that shows a contrast's own network, where it has one. */
const ownNetwork = (group) => (group >= 0 ? { network: networkOf(group) } : {});

/** A record as a row that opens it. In a list of several tests, each row says which it is from. */
function recordRow(record, { mixed = false, named = true } = {}) {
  const { test, item, effect, ci_low, ci_high, found, partner, level } = record;
  const name = [...(test.of === "set" ? [swatch(sets[item].colour)] : []), itemName(record)];
  const own = [
    found && SET_WORDS[test.measure]?.[Number(effect > 0)],
    partner && `with ${partner}`,
    test.levels?.length > 1 && level,
  ];
  return {
    name: named ? name : test.title,
    note: [...own, mixed && named && test.title, mixed && test.name].filter(Boolean).join(" · "),
    value: effect,
    text: effectOf(record, 2),
    low: ci_low,
    high: ci_high,
    origin: test.kind === "rewired gene" ? 1 : 0,
    range: interval(record),
    colour: test.ofFit || !found ? colours.grey : changeColour(effect),
    last: sureness(record),
    // A pair is shown among the genes that are in view.
    opens: {
      ...(test.of === "pair" ? {} : NOTHING),
      ...ownNetwork(test.group ?? test.within.group),
      test: test.number,
      [test.of]: item,
    },
  };
}

function recordList(id, title, records, named = true) {
  const last = records.some(({ probability }) => known(probability)) ? "prob." : "adj. p";
  const rows = list(
    id,
    ["", last === "prob." ? "coupling" : "difference, 95% interval", last],
    records,
    (one) => recordRow(one, { mixed: true, named }),
    6,
  );
  return records.length ? [heading(title), ...rows] : [];
}

/** One test's findings in one contrast. */
function findingsOf(test, first) {
  const { name, found, n_found, n_tested, ofFit, kind } = test;
  const count = test.of === "group" ? "" : ` ${n_found.toLocaleString("en")} of ${n_tested.toLocaleString("en")}`;
  const held = found.length < n_found ? `, ${found.length.toLocaleString("en")} on this page` : "";
  const headings = ["", ofFit ? test.measure : "difference, 95% interval"];
  const last = kind === "rewired gene" ? "prob." : "adj. p";
  const rows = list(`found-${test.number}`, [...headings, last], found, (record) => recordRow(record), first);
  return n_found ? [element("h4", "", name, element("span", "quiet", count + held)), ...rows] : [];
}

const caveats = (own) =>
  [...new Set(own.map(({ caveat }) => caveat))].filter(Boolean).map((text) => quiet(element("b", "", text)));

function contrastFindings({ tests: own }, first) {
  const empty = own.filter(({ n_found, ofFit }) => !n_found && !ofFit).map(({ name }) => name);
  return [
    quiet(swatch(colours.higher), "higher or ", swatch(colours.lower), `lower ${own[0].contrast}`),
    ...caveats(own),
    ...own.flatMap((test) => findingsOf(test, first)),
    ...(empty.length ? [quiet(`Nothing at adjusted p ≤ ${fdr} in: ${empty.join("; ")}.`)] : []),
  ];
}

/** A row for some tests together: how much they found of each kind. Rewired genes are named. */
function summaryRow(name, own, opens) {
  // What two tests both find counts once, unless the page holds only a part of them.
  const distinct = (alike) =>
    Math.max(new Set(alike.flatMap(({ found }) => found.map(({ item }) => item))).size, ...alike.map((t) => t.n_found));
  const said = {
    "rewired gene": ([{ found }]) => `rewired: ${some(found.map(itemName), 3)}`,
    "group apart": ([{ found }]) => `apart by ${effectOf(found[0], 2)}`,
    "gene's level": (alike) => `level of ${counted(distinct(alike), "gene")}`,
    "gene's partners": (alike) => `partners of ${counted(distinct(alike), "gene")}`,
  };
  const parts = [...new Set(own.filter(({ found }) => found.length).map(({ kind }) => kind))].map((kind) => {
    const alike = own.filter((test) => test.kind === kind && test.found.length);
    return said[kind]?.(alike) ?? counted(distinct(alike), kind);
  });
  const count = countFound(own);
  return { name, note: parts.join(" · "), value: count, text: count.toLocaleString("en"), colour: colours.grey, opens };
}

/** All findings by contrast, and then those of the groups that are no contrast themselves. */
function findings() {
  const full = contrasts.filter((contrast) => countFound(contrast.tests)),
    empty = contrasts.filter((contrast) => !full.includes(contrast)).map(({ title }) => title);
  const listed = full.flatMap((contrast) => contrast.tests).filter(({ n_found }) => n_found),
    first = Math.max(Math.floor(FEW_FINDINGS / listed.length), 2);
  const ofContrast = (contrast) =>
    summaryRow(element("b", "", contrast.title), contrast.tests, {
      ...NOTHING,
      ...ownNetwork(contrast.group),
      contrast: contrast.number,
      test: leadingTest(contrast),
    });
  const single = [...groups.keys()]
    .filter((group) => !contrasts.some((contrast) => contrast.group === group))
    .map((group) => ({ group, own: tests.filter((test) => test.group === group) }))
    .filter(({ own }) => countFound(own))
    .sort((a, b) => countFound(b.own) - countFound(a.own) || b.own[0].columns.effect[0] - a.own[0].columns.effect[0]);
  const ofGroup = ({ group, own }) =>
    summaryRow(groups[group], own, { ...NOTHING, ...ownNetwork(group), group, test: null });
  const nothing = !single.length && tests.some(({ ofFit }) => ofFit) && !countFound(tests.filter(({ ofFit }) => ofFit));
  return [
    ...(full.length > FEW_CONTRASTS
      ? [...caveats(tests), ...list("contrasts", ["contrast", "findings", ""], full, ofContrast)]
      : full.flatMap((contrast) => [heading(contrast.title), ...contrastFindings(contrast, first)])),
    ...(single.length ? [heading("Single groups, against the others")] : []),
    ...list("groups", ["group", "findings", ""], single, ofGroup, full.length ? 5 : FEW_FINDINGS),
    ...(empty.length ? [heading(`Nothing at adjusted p ≤ ${fdr}`), quiet(empty.join("; "))] : []),
    ...(nothing ? [quiet("No gene is rewired in any group, and no group stands apart.")] : []),
  ];
}

/** Each group's own value behind a record, which is what the test saw. */
function evidenceOf(record) {
  const { test } = record,
    { names, sections: levels, partners, estimates } = test.evidence;
  const estimate = (group) => estimates[record.row * names.length + group];
  if (test.ofFit) {
    const ofGroup = (group) => {
      const own = tests.find((one) => one.kind === test.kind && one.group === group),
        colour = own && recordOf(own, record.item) ? colours.ink : colours.grey;
      return { name: names[group], value: estimate(group), text: estimate(group).toFixed(2), origin: 1, colour };
    };
    return [byCondition("estimates", ["group", test.measure, ""], sections, ofGroup, () => ({ text: "" }))];
  }
  // An estimate from few counts can overshoot ±1, and is stored as that.
  const isBounded = test.measure.endsWith("correlation");
  const ofSection = ({ name }) => ({
    value: name === record.level ? record.value : name === test.reference ? record.reference_value : NaN,
  });
  const isCourse = new Set(names).size < names.length;
  const [before, after] = (isCourse ? ["first third", "last third"] : [test.reference, record.level]).map(
    (level) => levels.find(({ name }) => name === level)?.members ?? [],
  );
  const compared = levels.filter(
    ({ members }) => !test.each || !after.length || members === before || members === after,
  );
  const changes = (partners ? after : []).flatMap((group) => {
    const others = before.filter((other) => partners[other] === partners[group]);
    const value = estimate(group) - estimate(others[0]);
    return others.length === 1 ? [{ name: partners[group], value, colour: changeColour(value) }] : [];
  });
  const ofGroup = (group) => ({
    name: names[group],
    value: estimate(group),
    ...(isBounded && Math.abs(estimate(group)) >= 1 ? { value: NaN, text: "too noisy" } : {}),
  });
  return [
    ...(changes.length
      ? [
          table(
            "changes",
            [isCourse ? "group" : test.paired_by, isCourse ? "last less first third" : "difference", ""],
            changes,
          ),
        ]
      : []),
    byCondition("estimates", ["group", `own ${test.measure}`, ""], compared, ofGroup, ofSection),
    quiet("Each group's value comes from its own cells alone. The test gives noisy values less weight."),
  ];
}

/** A record in full. */
function recordPanel(record) {
  const { test, value, reference_value: reference } = record;
  const lines = [
    element("span", "quiet", test.name),
    `${effectName(record)}:`,
    element(record.found ? "b" : "span", "", change(record)),
    certainty(record),
    ...(known(value) ? [`${test.measure} from ${signed(reference, 2)} to ${signed(value, 2)}`] : []),
  ];
  return [
    heading(test.title),
    element("div", "verdict", ...lines.map((line) => element("div", "", line))),
    ...(EXPLAINED[test.kind] ? [quiet(EXPLAINED[test.kind])] : []),
    ...caveats([test]),
  ];
}

/**
 * All that the tests say of a pair, set, gene or group. One record is given in full: that of the chosen test, or else
 * the surest, first of the chosen contrast. The other findings follow as rows, and then its evidence.
 */
function testsOn(of, item) {
  const all = tests.flatMap((test) => (test.of === of && recordOf(test, item)) || []).sort(surestFirst);
  const near = all.filter(({ test }) => test.within === laidOver()?.within);
  const isFound = ({ found }) => found;
  const lead = all.find(({ test }) => test === chosenTest()) ?? near.find(isFound) ?? all.find(isFound) ?? all[0];
  if (!lead)
    return of !== "gene" && tests.some((test) => test.of === of) ? [quiet("No test has a result for it.")] : [];
  const rest = all.filter((record) => record !== lead);
  const [found, others] = [rest.filter(isFound), rest.filter((record) => !record.found)];
  return [
    ...recordPanel(lead),
    ...recordList(
      "also",
      "Also found in",
      found.filter(({ test }) => !test.ofFit),
      false,
    ),
    ...recordList(
      "rewired",
      "Rewired in",
      found.filter(({ test }) => test.ofFit),
      false,
    ),
    ...(lead.test.evidence ? [heading(`In each group: ${lead.test.name}`), ...evidenceOf(lead)] : []),
    ...recordList("others", "Tested, and not found, in", others, false),
  ];
}
