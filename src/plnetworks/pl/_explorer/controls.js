// Ties the controls and the pointer to the state, and shows it. The controls only ever show the state.
"use strict";

let picture;
/** Change a part of the state, and bring the whole page up to date. `focus` is the id that the keyboard goes to. */
function choose(changes, focus = document.activeElement.id) {
  const before = { ...state };
  Object.assign(state, changes);
  const rows = shownPairs(),
    [name, ...panel] = details(rows),
    isWhole = state.gene === null && state.set === null;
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
  for (const id of ["network", "probability", "strength"]) byId(id).value = state[id];
  showTests();
  if (course) {
    byId("stop").value = state.stop ?? course.stops.length >> 1;
    byId("stop-value").value = byId("stop").ariaValueText = state.stop === null ? "average" : stopName(state.stop);
    byId("average").checked = state.stop === null;
  }
  for (const id of ["probability", "strength"]) byId(`${id}-value`).value = state[id];
  byId("colour").value = state.byModule ? "module" : "";
  byId("everything").hidden = isWhole;
  byId("back").hidden = !depth;
  byId("home").hidden = isOpening();
  if (before.gene !== state.gene || "gene" in changes) {
    byId("search").value = genes.label[state.gene] ?? "";
    suggest();
  }
  if (focus && focus !== document.activeElement.id)
    (byId(focus)?.offsetParent ? byId(focus) : byId("heading")).focus({ preventScroll: true });
  remember();
}

/** The contrast that is laid over the network, and its tests. These are buttons, whose names wrap and are never cut. */
function showTests() {
  const contrast = laidOver()?.within;
  byId("contrast").value = contrast?.number ?? "";
  const options = (contrast?.tests ?? []).filter(({ ofFit }) => !ofFit);
  byId("tests").replaceChildren(
    ...options.map(({ number, name, n_found }) => {
      const look = { type: "radio", name: "test", id: `test-${number}`, checked: number === state.test };
      const input = Object.assign(element("input", ""), look, { onchange: () => choose({ test: number }) });
      return element("label", "", input, element("span", "", name, element("span", "quiet", ` (${n_found})`)));
    }),
  );
}

/** On a phone, the findings and the controls take turns under the picture. */
function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of byId("tabs").children) tab.setAttribute("aria-pressed", tab.value === name);
}

function connectChoices() {
  let parent = byId("network");
  networks.forEach(({ name, condition }, number) => {
    if (condition && condition !== parent.label)
      parent = byId("network").appendChild(Object.assign(element("optgroup", ""), { label: condition }));
    (condition ? parent : byId("network")).append(new Option(name, number));
  });
  byId("network").onchange = (event) => choose({ network: Number(event.target.value) });
  byId("next").onclick = () => choose({ network: (state.network + 1) % networks.length });
  byId("previous").onclick = () => choose({ network: (state.network + networks.length - 1) % networks.length });

  byId("probability").min = contents.min_probability;
  byId("strength").max = Math.ceil(1000 * values.reduce((most, value) => Math.max(most, Math.abs(value)), 0)) / 1000;
  for (const name of ["probability", "strength"])
    byId(name).oninput = (event) => choose({ [name]: event.target.valueAsNumber });

  byId("course").hidden = !course;
  byId("course-name").textContent = course?.name;
  byId("stop").max = course?.stops.length - 1;
  byId("stop").oninput = byId("stop").onclick = (event) => choose({ stop: event.target.valueAsNumber });
  byId("average").onchange = (event) => choose({ stop: event.target.checked ? null : byId("stop").valueAsNumber });

  byId("module-choice").hidden = !hasModules;
  byId("colour").onchange = (event) => choose({ byModule: event.target.value === "module" });
  byId("test-choice").hidden = !contrasts.length;
  for (const { title, number } of contrasts) byId("contrast").add(new Option(title, number));
  byId("contrast").onchange = ({ target: { value } }) => {
    const contrast = value ? contrasts[value] : null,
      { name } = laidOver() ?? {};
    const test = contrast?.tests.find((own) => own.name === name) ?? contrast?.tests.find(({ ofFit }) => !ofFit);
    choose({ test: test?.number ?? null, contrast: state.contrast === null ? null : (contrast?.number ?? null) });
  };
  byId("notes").textContent = contents.notes.join(" ");

  for (const tab of byId("tabs").children) tab.onclick = () => showTab(tab.value);
  byId("back").onclick = goBack;
  for (const id of ["everything", "home"]) byId(id).onclick = () => visit(NOTHING, id);
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || event.repeat) return;
    event.preventDefault();
    goBack();
  });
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

const plot = emptyFigure();
Bokeh.Plotting.show(plot, "#plot").then(() => {
  picture = new Picture(plot);
  connectSearch();
  connectChoices();
  connectPointer(plot);
  connectFiles(picture);
  connectHistory();
  document.body.dataset.ready = "true";
});
