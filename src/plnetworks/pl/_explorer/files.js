// Saved tables and pictures. Each says what it shows, in its name and inside.
"use strict";

function csvField(value) {
  if (typeof value !== "string") return known(value) ? String(Number(value.toPrecision(6))) : "";
  // A spreadsheet runs text that starts like a formula, even in quotes. Where it splits at semicolons or tabs, each of
  // those starts a new cell, and so does a new line. East Asian versions take the full-width signs too.
  const guarded = value.replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])/g, "$1'");
  return `"${guarded.replaceAll('"', '""')}"`;
}

/** Objects with these keys as the text of a CSV file. The byte-order mark tells Excel that it is UTF-8. */
function asCsv(columns, records) {
  const lines = records.map((record) => columns.map((column) => csvField(record[column])));
  return `\ufeff${[columns, ...lines].map((fields) => `${fields.join(",")}\r\n`).join("")}`;
}

const RESULTS = ["effect", "ci_low", "ci_high", "pval", "pval_adj"];
const ABOUT = ["test", "condition_tested", "contrast", "measure", "direction", "caveat"];

/** What a test, and one of its records if there is one, say in a table. */
function about(test, record = { test }) {
  return {
    test: test.name,
    condition_tested: test.condition,
    contrast: test.title,
    measure: effectName({ test }),
    direction: test.ofFit ? "" : `positive if higher ${record.contrast ?? test.contrast}`,
    caveat: test.caveat,
  };
}

/** Some rows of shownPairs as a table. */
function edgesCsv(rows) {
  const test = laidOver()?.of === "gene" ? null : laidOver(),
    { members, name, condition } = networks[state.network];
  const both = (suffix) => [`source${suffix}`, `target${suffix}`],
    prefix = test?.of === "set" ? "module_" : "";
  const columns = [
    ...["network", ...both(""), "partial_correlation", "probability"],
    ...(course ? ["along", "at"] : []),
    ...(members.length > 1 ? ["count", "groups"] : condition ? ["condition"] : []),
    ...(genes.label.some((label, gene) => label !== genes.name[gene]) ? both("_id") : []),
    ...(hasModules ? both("_module") : []),
    ...(test ? [...RESULTS.map((field) => prefix + field), ...ABOUT] : []),
    ...["min_probability", "min_strength"],
  ];
  const records = rows.map(({ pair, isEdge, value, probability, count }) => {
    const record = {
      network: name,
      along: course?.name,
      at: course?.stops[state.stop] ?? "average",
      condition,
      count,
      groups: present(members).length,
      min_probability: state.probability,
      min_strength: state.strength,
    };
    if (isEdge) Object.assign(record, { partial_correlation: value, probability });
    for (const [end, gene] of [
      ["source", source[pair]],
      ["target", target[pair]],
    ]) {
      Object.assign(record, {
        [end]: genes.label[gene],
        [`${end}_id`]: genes.name[gene],
        [`${end}_module`]: sets[genes.module[gene]]?.name,
      });
    }
    const [one, other] = endsOf(pair).map((gene) => genes.module[gene]);
    const result = test && recordOf(test, test.of === "pair" ? pair : one === other ? one : null);
    for (const field of result ? RESULTS : []) record[prefix + field] = result[field];
    return { ...record, ...(test && about(test, result ?? undefined)) };
  });
  return asCsv(columns, records);
}

/** Every finding, in the order of the opening panel. */
function findingsCsv() {
  const ordered = new Set([...contrasts.flatMap((contrast) => contrast.tests), ...tests]);
  const records = [...ordered].flatMap((test) =>
    test.found.map((record) => ({ ...record, kind: test.kind, name: itemName(record), ...about(test, record) })),
  );
  return asCsv(["kind", "name", "partner", ...RESULTS, "probability", "value", "reference_value", ...ABOUT], records);
}

/** The picture on a canvas, under its title and thresholds, and over its legend. */
function captioned({ canvas: drawn, width, height }, rows, shownGenes) {
  const modules = state.byModule ? sets.filter((_, set) => shownGenes.some((gene) => genes.module[gene] === set)) : [];
  const above = [{ text: title(), font: "bold 16px" }, { text: summary(rows) }];
  const below = [...legendRows(rows), ...modules.map(({ title: text, colour }) => ({ text, colour, shape: "dot" }))];
  if (state.pair !== null) below.push({ text: pairName(state.pair), colour: colours.chosen, shape: "line" });
  below.push(...contents.notes.map((text) => ({ text })));
  const canvas = document.createElement("canvas"),
    pen = canvas.getContext("2d"),
    pitch = 20,
    scale = drawn.width / width;
  const measured = ({ text, font = "13px" }) => (
    (pen.font = `${font} Helvetica, Arial, sans-serif`),
    pen.measureText(text).width
  );
  const wide = Math.max(width, ...[...above, ...below].map((row) => measured(row) + 60));
  Object.assign(canvas, { width: scale * wide, height: scale * (height + pitch * (above.length + below.length + 1)) });
  pen.scale(scale, scale);
  Object.assign(pen, { fillStyle: "white", textBaseline: "middle", lineWidth: 2.5 }).fillRect(
    0,
    0,
    wide,
    canvas.height,
  );
  pen.drawImage(drawn, (wide - width) / 2, pitch * (above.length + 0.5), width, height);
  [...above, ...below].forEach((row, number) => {
    const y = pitch * (number + 1) + (number < above.length ? 0 : height),
      { colour, shape } = row;
    pen.fillStyle = pen.strokeStyle = colour ?? colours.ink;
    pen.setLineDash(shape === "dashes" ? [5, 3] : []);
    pen.beginPath();
    if (shape === "dot" || shape === "ring") pen.arc(24, y, 5, 0, 2 * Math.PI);
    else if (shape) (pen.lineTo(14, y), pen.lineTo(35, y));
    pen[shape === "dot" ? "fill" : "stroke"]();
    pen.fillStyle = colours.ink;
    measured(row);
    pen.fillText(row.text, shape ? 42 : 14, y);
  });
  return canvas;
}

function download(blob, words, extension) {
  const name = words
    .filter(Boolean)
    .join(" ")
    .replace(/[^\p{L}\p{N}]+/gu, "_")
    .slice(0, 120)
    .replace(/^_|_$/g, "");
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: `${name}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function connectFiles(picture) {
  const csv = (text) => new Blob([text], { type: "text/csv" }),
    view = () => [title(), laidOver()?.title, laidOver()?.name];
  byId("download").onclick = () => download(csv(edgesCsv(picture.rows)), ["edges", ...view()], "csv");
  byId("download-findings").onclick = () => download(csv(findingsCsv()), ["findings", networks[0].name], "csv");
  byId("download-findings").hidden = !tests.some((test) => test.found.length);
  byId("save").onclick = () =>
    captioned(picture.exported(), picture.rows, picture.shown).toBlob((blob) =>
      download(blob, ["network", ...view()], "png"),
    );
}
