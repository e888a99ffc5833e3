// Ties the controls and the pointer to the state, and shows it.
"use strict";

const byId = (id) => document.getElementById(id);
let picture;

/** Change a part of the state, and bring the whole page up to date. */
function choose(changes) {
  Object.assign(state, changes);
  const shown = shownPairs(), { name, members } = contents.networks[state.network];
  const differ = state.test?.modules ? "in modules that differ" : "differ";
  picture.draw(shown);
  byId("details").replaceChildren(...details(shown));
  byId("legend").replaceChildren(...legend());
  byId("title").textContent = name + (state.gene === null ? "" : `: the neighbours of ${genes.label[state.gene]}`);
  byId("status").textContent = [
    `${counted(shown.edges.length, "edge")}${members.length > 1 ? ` in half or more of ${members.length} groups` : ""}`,
    ...(state.test ? [`${shown.edges.filter(({ pair }) => change(pair)).length.toLocaleString("en")} ${differ}`] : []),
    ...(showsUnlinked() ? [`${counted(shown.unlinked.length, "other pair")}, dashed`] : []),
    counted(picture.shown.length, "gene"),
  ].join(" · ");
  byId("network").value = state.network;
  byId("probability-value").value = state.probability.toFixed(2);
  byId("strength-value").value = state.strength.toFixed(3);
  byId("everything").hidden = state.gene === null && state.module === null;
  byId("unlinked-choice").hidden = !state.test || Boolean(state.test.modules);
  if ("gene" in changes) {
    picture.frame();
    byId("search").value = genes.label[state.gene] ?? "";
    byId("matches").replaceChildren();
  }
  if ("pair" in changes) byId("details").scrollTop = 0;
}

const focusOn = (gene) => ({ gene, module: null, pair: null });

function connectSearch() {
  const search = byId("search");
  search.oninput = () => {
    const found = genesLike(search.value).slice(0, 8);
    const rows = found.map((gene) => chooses(element("div", "", genes.label[gene]), focusOn(gene)));
    byId("matches").replaceChildren(...(rows.length ? rows : [quiet("No such gene in these networks.")]));
    if (!search.value) choose(focusOn(null));
  };
  search.onkeydown = ({ key }) => {
    const [first] = genesLike(search.value);
    if (key === "Enter" && first !== undefined) choose(focusOn(first));
  };
  byId("everything").onclick = () => choose(focusOn(null));
  document.addEventListener("keydown", ({ key }) => key === "Escape" && choose(focusOn(null)));
}

function connectChoices() {
  const { networks } = contents;
  networks.forEach(({ name }, number) => byId("network").add(new Option(name, number)));
  byId("network").onchange = (event) => choose({ network: Number(event.target.value) });
  byId("next").onclick = () => choose({ network: (state.network + 1) % networks.length });
  byId("previous").onclick = () => choose({ network: (state.network + networks.length - 1) % networks.length });

  Object.assign(byId("probability"), { min: state.probability, value: state.probability });
  byId("strength").max = contents.thickest;
  for (const name of ["probability", "strength"]) {
    byId(name).oninput = (event) => choose({ [name]: event.target.valueAsNumber });
  }

  byId("module-choice").hidden = !modules.length;
  byId("colour").onchange = (event) => choose({ byModule: event.target.value === "module" });
  byId("test-choice").hidden = !tests.length;
  tests.forEach(({ name }, number) => byId("test").add(new Option(name, number)));
  byId("test").onchange = (event) => choose({ test: tests[event.target.value] ?? null });
  byId("unlinked").onchange = (event) => choose({ unlinked: event.target.checked });
  byId("notes").textContent = contents.notes.join(" ");

  byId("download").onclick = () => {
    // The byte-order mark tells Excel that the names are in UTF-8.
    const href = URL.createObjectURL(new Blob(["\ufeff", asCsv(picture.rows)], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: "edges.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
}

function connectPointer(plot) {
  const tip = byId("tip");
  plot.on_event("tap", (point) => {
    const { gene, row } = picture.at(point);
    choose(gene === undefined ? { pair: row?.pair ?? null } : focusOn(gene === state.gene ? null : gene));
  });
  plot.on_event("mousemove", (point) => {
    const { gene, row } = picture.at(point);
    tip.hidden = gene === undefined && !row;
    tip.textContent = row ? `${pairName(row.pair)}\n${row.value === null ? "not an edge" : signed(row.value)}` : genes.label[gene];
  });
  byId("plot").onmouseleave = () => (tip.hidden = true);
  byId("plot").onmousemove = ({ clientX, clientY }) =>
    Object.assign(tip.style, { left: `${clientX + 12}px`, top: `${clientY + 12}px` });
}

Bokeh.embed.embed_item(JSON.parse(byId("figure").textContent), "plot").then(() => {
  const plot = Bokeh.documents.at(-1).get_model_by_name("network");
  picture = new Picture(plot);
  connectSearch();
  connectChoices();
  connectPointer(plot);
  choose(focusOn(null));
  document.body.dataset.ready = "true";
});
