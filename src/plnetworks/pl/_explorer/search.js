// The search box. Enter opens only the gene that was typed or picked, never one that is merely like it.
"use strict";

const MOST_MATCHES = 8;

const namesOf = (gene) => [genes.label[gene], genes.name[gene]];

/** The genes that are called just this: by letter case too, where that tells some apart. */
function genesCalled(text) {
  const called = (fold) => [...genes.label.keys()].filter((gene) => namesOf(gene).map(fold).includes(fold(text)));
  const exact = called(String);
  return exact.length ? exact : called((name) => name.toLowerCase());
}

/** Genes whose label or name contains some text, those that start with it first. */
function genesLike(text) {
  const asked = text.toLowerCase();
  const rank = (name) => (name === asked ? 0 : name.startsWith(asked) ? 1 : name.includes(asked) ? 2 : Infinity);
  const ranks = genes.label.map((_, gene) => Math.min(...namesOf(gene).map((name) => rank(name.toLowerCase()))));
  const found = [...ranks.keys()].filter((gene) => ranks[gene] < Infinity);
  // For a slip of the finger, those that start alike.
  if (!found.length && text.length > 2) return genesLike(text.slice(0, -1));
  return found.sort((one, other) => ranks[one] - ranks[other] || genes.label[one].localeCompare(genes.label[other]));
}

function whyNot(text) {
  if (genesCalled(text).length > 1) return `Several genes are called ${text}. Pick one.`;
  const isLeftOut = contents.left_out.some((name) => name.toLowerCase() === text.toLowerCase());
  return isLeftOut
    ? `${text} is in the fit, but not on this page. Name it in genes=.`
    : `${text} is not in these networks.`;
}

/** Show suggestions, of which the one at `active` is picked, under a remark. */
function suggest(found = [], active = -1, remark = "") {
  const options = found.slice(0, MOST_MATCHES).map((gene, number) => {
    const [label, name] = namesOf(gene),
      option = element("div", "choice", label, element("span", "quiet", label === name ? "" : ` ${name}`));
    option.setAttribute("role", "option");
    option.setAttribute("aria-selected", number === active);
    return Object.assign(option, { id: `match-${number}`, onclick: () => visit({ ...NOTHING, gene }, "search") });
  });
  byId("matches").replaceChildren(...options);
  byId("remark").textContent = remark;
  byId("more").textContent =
    found.length > MOST_MATCHES ? `and ${found.length - MOST_MATCHES} more: type on to narrow them` : "";
  byId("search").setAttribute("aria-expanded", options.length > 0);
  byId("search").setAttribute("aria-activedescendant", options[active]?.id ?? "");
}

function connectSearch() {
  const search = byId("search"),
    typed = () => search.value.trim();
  search.oninput = () => {
    if (!typed()) return suggest();
    const found = genesLike(typed());
    const contained =
      found.length && namesOf(found[0]).some((name) => name.toLowerCase().includes(typed().toLowerCase()));
    suggest(found, -1, contained ? "" : whyNot(typed()));
  };
  search.onkeydown = (event) => {
    // Escape closes the suggestions before it leaves the view.
    if (event.key === "Escape" && byId("matches").textContent + byId("remark").textContent) {
      suggest();
      event.stopPropagation();
      event.preventDefault();
    }
    if (!typed()) return;
    const found = genesLike(typed()),
      shown = Math.min(found.length, MOST_MATCHES),
      exact = genesCalled(typed());
    const active = [...byId("matches").children].findIndex((option) => option.getAttribute("aria-selected") === "true");
    if (event.key === "ArrowDown") suggest(found, (active + 1) % shown);
    else if (event.key === "ArrowUp") suggest(found, active > 0 ? active - 1 : shown - 1);
    else if (event.key !== "Enter") return;
    else if (active >= 0 || exact.length === 1)
      visit({ ...NOTHING, gene: active >= 0 ? found[active] : exact[0] }, "search");
    else suggest(found, -1, whyNot(typed()) + (found.length && !exact.length ? " Did you mean:" : ""));
    event.preventDefault();
  };
}
