// Ties the controls and the pointer to the state, and shows it. The controls only ever show the state.
"use strict";

let picture;
/** The views that "Back" returns to, each with the id of what was used to leave it. */
const trail = [];

/** Change a part of the state, and bring the whole page up to date. `focus` is the id that the keyboard goes to. */
function choose(changes, focus = document.activeElement.id) {
  const before = { ...state };
  Object.assign(state, changes);
  const rows = shownPairs(),
    [name, ...panel] = details(rows),
    isWhole = state.gene === null && state.set === null;
  if (isWhole && state.pair === null) trail.length = 0;
  picture.draw(rows);
  if (before.gene !== state.gene || before.set !== state.set) picture.frame();
  byId("details").replaceChildren(...panel);
  byId("legend").replaceChildren(
    ...legendRows(rows).map(({ text, colour, shape }) =>
      element("div", shape ? "" : "quiet", ...(shape ? [swatch(colour, shape)] : []), text),
    ),
  );
  for (const [id, text] of Object.entries({ heading: name, title: title(), status: summary(rows) }))
    byId(id).textContent = text;
  for (const id of ["network", "test", "probability", "strength"]) byId(id).value = state[id] ?? "";
  for (const id of ["probability", "strength"]) byId(`${id}-value`).value = state[id];
  byId("colour").value = state.byModule ? "module" : "";
  byId("everything").hidden = isWhole;
  byId("back").hidden = isWhole && state.pair === null;
  if ("gene" in changes) {
    byId("search").value = genes.label[state.gene] ?? "";
    suggest();
  }
  if (focus && focus !== document.activeElement.id) (byId(focus)?.offsetParent ? byId(focus) : byId("heading")).focus();
  remember();
}

/** Go to another view, from which "Back" returns. */
function visit(changes, from) {
  const { gene, set, pair, whole } = state,
    overridden = Object.keys(changes).map((name) => [name, state[name]]);
  trail.push({ view: { gene, set, pair, whole, ...Object.fromEntries(overridden) }, from });
  choose(changes, null);
  document.querySelector("aside").scrollTop = 0;
  // On a narrow screen the panel is below, and a tap on the picture must not scroll that away.
  byId("heading").focus({ preventScroll: !from });
}

function goBack() {
  const { view, from } = trail.pop() ?? { view: NOTHING };
  choose(view, from ?? "heading");
}

/** Keep the view for the browser's own Back. A notebook's history is not ours to write to. */
function remember() {
  if (window.parent !== window) return;
  try {
    history.replaceState({ stamp: contents.stamp, state }, "");
  } catch {
    // Safari refuses when a slider is dragged for long.
  }
}

function connectChoices() {
  let parent = byId("network");
  networks.forEach(({ name, condition }, number) => {
    if (condition && condition !== parent.label)
      parent = byId("network").appendChild(Object.assign(element("optgroup", ""), { label: condition }));
    parent.append(new Option(name, number));
  });
  byId("network").onchange = (event) => choose({ network: Number(event.target.value) });
  byId("next").onclick = () => choose({ network: (state.network + 1) % networks.length });
  byId("previous").onclick = () => choose({ network: (state.network + networks.length - 1) % networks.length });

  byId("probability").min = contents.min_probability;
  byId("strength").max = Math.ceil(1000 * values.reduce((most, value) => Math.max(most, Math.abs(value)), 0)) / 1000;
  for (const name of ["probability", "strength"])
    byId(name).oninput = (event) => choose({ [name]: event.target.valueAsNumber });

  byId("module-choice").hidden = !hasModules;
  byId("colour").onchange = (event) => choose({ byModule: event.target.value === "module" });
  byId("test-choice").hidden = !tests.length;
  tests.forEach(({ name }, number) => byId("test").add(new Option(name, number)));
  byId("test").onchange = ({ target: { value } }) => choose({ test: value ? Number(value) : null });
  byId("notes").textContent = contents.notes.join(" ");

  byId("back").onclick = goBack;
  byId("everything").onclick = () => choose(NOTHING);
  document.addEventListener("keydown", ({ key }) => key === "Escape" && choose(NOTHING));
}

function connectPointer(plot) {
  const tip = byId("tip");
  let last = null;
  const click = (point) => {
    const { gene, row } = picture.at(point);
    [last, tip.hidden] = [point, true];
    if (gene !== undefined) visit({ ...NOTHING, gene });
    else if (row) visit({ pair: row.pair });
  };
  // To Bokeh, a click that is held for a moment is no tap, and neither is one soon after another, however far away.
  plot.on_event("tap", click);
  plot.on_event("pressup", click);
  plot.on_event("doubletap", (point) => Math.hypot(point.sx - last.sx, point.sy - last.sy) > REACH && click(point));
  plot.on_event("mousemove", (point) => {
    const { gene, row } = picture.at(point);
    tip.hidden = gene === undefined && !row;
    tip.textContent = row ? lineWords(row) : genes.label[gene];
  });
  byId("plot").onmouseleave = () => (tip.hidden = true);
  byId("plot").onmousemove = ({ clientX, clientY }) =>
    Object.assign(tip.style, { left: `${Math.min(clientX + 12, innerWidth - 280)}px`, top: `${clientY + 14}px` });
}

Bokeh.embed.embed_item(JSON.parse(byId("figure").textContent), "plot").then(() => {
  const plot = Bokeh.documents.at(-1).get_model_by_name("network");
  picture = new Picture(plot);
  connectSearch();
  connectChoices();
  connectPointer(plot);
  connectFiles(picture);
  choose(history.state?.stamp === contents.stamp ? history.state.state : {});
  picture.frame();
  document.body.dataset.ready = "true";
});
