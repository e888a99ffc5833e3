// How numbers, findings and the present view are put in words, alike on the page and in saved files.
"use strict";

const known = (value) => Number.isFinite(value);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const pairName = (pair) =>
  endsOf(pair)
    .map((gene) => genes.label[gene])
    .join(" – ");
const NAMES = {
  pair: pairName,
  gene: (gene) => genes.label[gene],
  set: (set) => sets[set].label,
  group: (group) => groups[group],
};
const itemName = ({ test, item }) => NAMES[test.of](item);
const shortP = (p) => (!known(p) ? "–" : p < 0.001 ? p.toExponential(0) : p.toPrecision(2));
const some = (names, most) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");

function signed(value, digits = 3) {
  if (!known(value)) return "–";
  // A slope for each day of age can be tiny.
  const size = Math.abs(value),
    text = size && size < 10 ** (1 - digits) ? size.toPrecision(digits - 1 || 1) : size.toFixed(digits);
  return (value < 0 ? "−" : value > 0 ? "+" : "") + text;
}

/** What an effect is: "difference in correlation", "coupling". */
function effectName({ test, partner }) {
  const measure = test.measure + (["activity", "level"].includes(test.measure) ? " (log2)" : "");
  return test.ofFit ? measure : `difference in ${measure}${partner ? ` with ${partner}` : ""}`;
}

const effectOf = ({ test, effect }, digits) => (test.ofFit ? effect.toFixed(digits) : signed(effect, digits));
const interval = ({ ci_low, ci_high }) => (known(ci_low) ? `${signed(ci_low, 2)} to ${signed(ci_high, 2)}` : "");
const sureness = ({ pval_adj, probability }) => (known(probability) ? probability.toFixed(2) : shortP(pval_adj));

/** "+0.60, higher in treated than in ctrl". No direction is claimed for what is no finding. */
function change(record) {
  const { test, effect, found, contrast } = record;
  if (test.ofFit) return `${effectOf(record, 2)} ${contrast}${found ? "" : ", which may be noise"}`;
  return `${signed(effect, 2)}, ${found ? "" : "not clearly "}${effect < 0 ? "lower" : "higher"} ${contrast}`;
}

function certainty(record) {
  const range = interval(record) && `95% interval ${interval(record)}, `;
  return `${range}${known(record.probability) ? "probability" : "adjusted p"} ${sureness(record)}`;
}

/** What the pointer shows over a row of shownPairs. */
function lineWords({ pair, found, isEdge, value }) {
  const fit = isEdge ? `partial correlation ${signed(value)}` : "not an edge";
  const tested = found ? [`${found.test.measure} ${change(found)}`, certainty(found)] : [];
  return [pairName(pair), ...tested, `${fit} in ${networkName()}`].join("\n");
}

/** A stop, to about a hundredth of the whole course. */
function stopName(stop) {
  const digits = 2 - Math.floor(Math.log10(course.stops.at(-1) - course.stops[0]) + 0.3);
  return String(Number(course.stops[stop].toFixed(Math.min(Math.max(digits, 0), 20))));
}

function whereAlong() {
  if (!course) return "";
  return state.stop === null ? `, averaged along ${course.name}` : ` at ${course.name} ${stopName(state.stop)}`;
}

function networkName() {
  const { name, condition } = networks[state.network];
  return (condition && !name.split(" | ").includes(condition) ? `${name} (${condition})` : name) + whereAlong();
}

function title() {
  if (state.gene !== null) return `${networkName()}: the neighbours of ${genes.label[state.gene]}`;
  return state.set === null ? networkName() : `${networkName()}: ${sets[state.set].title}`;
}

function summary(rows) {
  const members = present(networks[state.network].members),
    found = rows.filter((row) => row.found).length;
  if (!members.length) return `No cells near this value of ${course.name}`;
  const edges = counted(rows.filter((row) => row.passes).length, "edge");
  return [
    members.length > 1 ? `${edges} in half or more of ${members.length} groups` : edges,
    `probability ≥ ${state.probability}`,
    ...(state.strength ? [`strength ≥ ${state.strength}`] : []),
    ...(laidOver()?.of === "pair" ? [`${counted(found, "pair")} that differ${found === 1 ? "s" : ""}`] : []),
  ].join(" · ");
}

/** The legend: rows of a text and, but for headings and remarks, a colour and a shape. */
function legendRows(rows) {
  const test = laidOver(),
    row = (text, colour, shape) => ({ text, colour, shape });
  if (!test) {
    return [
      { text: "Partial correlation: a link that the other genes do not explain. Width is strength" },
      row("positive", colours.positive, "line"),
      row("negative", colours.negative, "line"),
      ...(ringed().size ? [row(`gene rewired here, with probability ≥ ${contents.rewired}`, colours.ink, "ring")] : []),
    ];
  }
  const shape = test.of === "pair" ? "line" : "ring";
  return [
    { text: `${test.title} · ${test.name} · adjusted p ≤ ${fdr}` },
    ...(test.partners.length
      ? [row("gene whose partners change", colours.ink, "ring")]
      : ["higher", "lower"].map((word) => row(`${word} ${test.contrast}`, colours[word], shape))),
    ...(rows.some(({ found, isEdge }) => found && !isEdge)
      ? [row("differs, but is no edge here", colours.ink, "dashes")]
      : []),
    row("other edges. Width is strength", colours.grey, "line"),
    ...(test.caveat ? [{ text: test.caveat }] : []),
  ];
}
