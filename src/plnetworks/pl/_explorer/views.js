// Going from one view to another, and back to the very place. Back, Escape and the browser's own Back are one step.
"use strict";

/** A notebook's history is not ours to write to, so there the places that were left are kept in `trail`. */
const isFramed = window.parent !== window;
const trail = [];
/** How many steps back there are. */
let depth = 0;

const isOpening = () => Object.keys(NOTHING).every((name) => state[name] === null);

/** All that it takes to return here. `from` is the id of what is being used to leave. */
function place(from = document.activeElement.id) {
  return { stamp: contents.stamp, depth, state: { ...state }, from, top: byId("panel").scrollTop, zoom: picture.zoom };
}

/** Keep the present place in the browser's history, in a new entry if `method` is "pushState". */
function remember(from, method = "replaceState") {
  try {
    if (!isFramed) history[method](place(from), "");
  } catch {
    // Safari refuses when a slider is dragged for long.
  }
}

/** Go to another view. */
function visit(changes, from) {
  if (isFramed) trail.push(place(from));
  remember(from);
  depth += 1;
  remember(null, "pushState");
  showTab("details");
  choose({ whole: [], ...changes }, "heading");
  byId("panel").scrollTop = 0;
}

/** Return to a place. The thresholds and colours stay as the user has set them since, unless the page opens anew. */
function restore(left, anew = false) {
  const { probability, strength, byModule } = state;
  depth = left.depth;
  showTab("details");
  choose({ ...left.state, ...(anew ? {} : { probability, strength, byModule }) }, left.from || "heading");
  picture.frame();
  picture.zoom = left.zoom;
  byId("panel").scrollTop = left.top;
  remember();
}

function goBack() {
  if (!depth) return;
  if (isFramed) return restore(trail.pop());
  // The browser answers later, and a second Escape before then must not leave the page.
  depth -= 1;
  history.back();
}

function connectHistory() {
  const isOurs = (left) => !isFramed && left?.stamp === contents.stamp;
  addEventListener("popstate", ({ state: left }) => isOurs(left) && restore(left));
  addEventListener("pagehide", () => remember());
  if (isOurs(history.state)) return restore(history.state, true);
  choose({});
  picture.frame();
}
