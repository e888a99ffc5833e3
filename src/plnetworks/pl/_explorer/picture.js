// The network, in the Bokeh figure that figure.js makes.
"use strict";

/** How near the pointer must be to a gene's rim or to an edge, in pixels. */
const REACH = 4;

/** The places that a label tries, as right and up from its gene. */
// prettier-ignore
const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [0.8, 0.9], [-0.8, 0.9], [0.8, -0.9], [-0.8, -0.9]];

/** Small boxes along the line between two points. */
function along(from, to) {
  const length = Math.min(Math.ceil(Math.hypot(to.x - from.x, to.y - from.y) / 8), 100);
  const at = (axis, step) => from[axis] + ((to[axis] - from[axis]) * step) / length;
  return Array.from({ length }, (_, step) => ({ x: at("x", step), y: at("y", step), w: 1, h: 1 }));
}

function geneColour(gene) {
  if (!state.byModule) return colours.gene;
  return sets[genes.module[gene]]?.colour ?? colours.grey;
}

class Picture {
  constructor(plot) {
    this.plot = plot;
    this.rows = [];
    this.shown = [];
    this.labels = [];
    this.rings = new Map();
    const ruler = document.createElement("canvas").getContext("2d");
    ruler.font = "100px Helvetica, Arial, sans-serif";
    this.widths = genes.label.map((label) => ruler.measureText(label).width / 100);
    // Labels and dots suit the zoom, which changes several of these at once.
    const { x_range, y_range } = plot;
    for (const property of [x_range.properties.end, y_range.properties.end, plot.properties.inner_width]) {
      property.change.connect(() => {
        cancelAnimationFrame(this.pending);
        this.pending = requestAnimationFrame(() => this.drawGenes());
      });
    }
  }

  /** Pixels to a unit of the layout, which is the least distance between two genes. */
  get scale() {
    return this.plot.inner_width / (this.plot.x_range.end - this.plot.x_range.start);
  }

  get radius() {
    return Math.min(Math.max(this.scale / 4.8 || 0, 2), 7);
  }

  get fontSize() {
    return this.scale > 40 || this.shown.length < 50 ? 13 : 10;
  }

  radiusOf(gene) {
    return this.radius * (gene === state.gene ? 1.7 : 1);
  }

  /** Fill a layer with a row for each item. `columns` holds a function of the item for each column. */
  fill(layer, items, columns) {
    const data = Object.fromEntries(Object.entries(columns).map(([name, of]) => [name, items.map(of)]));
    this.plot.document.get_model_by_name(layer).data_source.data = data;
  }

  fillLines(layer, rows, look) {
    this.fill(layer, rows, {
      x0: ({ pair }) => genes.x[source[pair]],
      y0: ({ pair }) => genes.y[source[pair]],
      x1: ({ pair }) => genes.x[target[pair]],
      y1: ({ pair }) => genes.y[target[pair]],
      ...look,
    });
  }

  /** Fit the view to the genes that the chosen gene or set has in any network, so that it holds for all of them. */
  frame() {
    const own = state.gene === null ? (sets[state.set]?.genes ?? []) : [state.gene];
    const framed = own.length ? [...new Set([...own, ...pairsInFocus().flatMap(endsOf)])] : [...genes.x.keys()];
    const side = (at) => (end) => end(...framed.map((gene) => at[gene]));
    this.fill("frame", [Math.min, Math.max], { x: side(genes.x), y: side(genes.y) });
    this.plot.reset.emit();
  }

  /** The ends of both axes if the user has zoomed or moved, and else null. */
  get zoom() {
    const ranges = [this.plot.x_range, this.plot.y_range];
    return ranges[0].have_updated_interactively ? ranges.map(({ start, end }) => ({ start, end })) : null;
  }

  set zoom(ends) {
    if (ends)
      [this.plot.x_range, this.plot.y_range].forEach((range, axis) => {
        range.have_updated_interactively = true;
        range.setv(ends[axis]);
      });
  }

  /** Draw the output of shownPairs. */
  draw(rows) {
    const test = laidOver(),
      count = rows.length,
      crowd = rows.filter((row) => row.found).length;
    const share = ({ size }) => Math.min(size / contents.thickest, 1);
    // The more edges, the fainter the weak ones, which would otherwise hide the strong ones.
    const faintest = Math.min(Math.max(500 / count, 0.3), 0.7);
    // As in pl.network, long weak edges fade most, since they cross the most.
    const length = ({ pair }) => Math.hypot(...[genes.x, genes.y].map((at) => at[source[pair]] - at[target[pair]]));
    const fading = (row) =>
      Math.min(Math.max((2.5 / length(row)) ** 1.5, 100 / count), 1) ** (1 - 0.7 * share(row) ** 3);
    const look = (row) =>
      row.found
        ? {
            colour: changeColour(row.found.effect),
            width: crowd > 100 ? 1.2 : 2.5,
            alpha: Math.min(Math.max(200 / crowd, 0.3), 0.95),
          }
        : {
            colour: test || !row.isEdge ? colours.grey : signColour(row.value),
            width: Math.max((count > 300 ? 3.2 : 5) * share(row), count > 100 ? 0.6 : 1.2),
            alpha: Math.min(faintest + 1.5 * share(row) ** 1.5, 0.9) * fading(row),
          };
    this.rows = rows.map((row) => ({ ...row, ...look(row) }));
    // The other findings make way for a chosen pair.
    for (const row of state.pair === null ? [] : this.rows)
      row.alpha = row.pair === state.pair ? 1 : row.alpha * (row.found ? 0.3 : 1);
    const layered = [...this.rows].reverse().sort((one, other) => Boolean(one.found) - Boolean(other.found));
    const columns = { colour: (row) => row.colour, width: (row) => row.width, alpha: (row) => row.alpha };
    this.fillLines(
      "edges",
      layered.filter((row) => row.isEdge),
      columns,
    );
    this.fillLines(
      "unlinked",
      layered.filter((row) => !row.isEdge),
      columns,
    );
    const chosen = rows.filter(({ pair }) => pair === state.pair);
    this.fillLines("chosen", chosen, { colour: () => colours.chosen, width: () => 12, alpha: () => 0.8 });

    // Genes get their labels in the order of these weights: the chosen, then findings, then the best connected.
    this.rings = ringed();
    const own = state.gene === null ? (sets[state.set]?.genes ?? [...this.rings.keys()]) : [state.gene];
    const weights = new Map(own.map((gene) => [gene, 0]));
    for (const { pair, size, found } of rows) {
      for (const gene of endsOf(pair)) weights.set(gene, (weights.get(gene) ?? 0) + size + (found ? 100 : 0));
    }
    const weight = (gene) => weights.get(gene) + (this.isChosen(gene) ? 1e9 : this.rings.has(gene) ? 50 : 0);
    this.shown = [...weights.keys()].sort((one, other) => weight(other) - weight(one));
    this.drawGenes();
  }

  isChosen(gene) {
    return gene === state.gene || endsOf(state.pair).includes(gene);
  }

  /** What Bokeh has drawn, and its size on the page. */
  exported() {
    const view = Bokeh.index.get_one(this.plot),
      { width, height } = view.bbox;
    return { canvas: view.export("png").canvas, width, height };
  }

  drawGenes() {
    const shown = new Set(this.shown);
    const place = { x: (gene) => genes.x[gene], y: (gene) => genes.y[gene] };
    // The other genes stay as faint dots, which can be clicked.
    this.fill(
      "absent",
      [...genes.x.keys()].filter((gene) => !shown.has(gene)),
      place,
    );
    this.fill("genes", this.shown, {
      ...place,
      colour: geneColour,
      size: (gene) => 2 * this.radiusOf(gene),
    });
    this.fill(
      "rings",
      this.shown.filter((gene) => this.rings.has(gene)),
      {
        ...place,
        colour: (gene) => this.rings.get(gene),
        size: (gene) => 2 * this.radiusOf(gene) + 4,
      },
    );
    this.labels = this.placedLabels();
    this.fill("labels", this.labels, {
      x: ({ gene }) => place.x(gene),
      y: ({ gene }) => place.y(gene),
      text: ({ gene }) => genes.label[gene],
      size: () => `${this.fontSize}px`,
      right: ({ right }) => right,
      down: ({ up }) => -up,
    });
  }

  /** A free place beside each gene in turn, the best connected first. A gene with none gets no label at this zoom. */
  placedLabels() {
    const { plot, scale, fontSize } = this;
    const pixels = (gene) => ({
      x: (genes.x[gene] - plot.x_range.start) * scale,
      y: (genes.y[gene] - plot.y_range.start) * scale,
    });
    const inside = ({ x, y, w, h }) => x >= w && x <= plot.inner_width - w && y >= h && y <= plot.inner_height - h;
    const apart = (a, b) => Math.abs(a.x - b.x) >= a.w + b.w || Math.abs(a.y - b.y) >= a.h + b.h;
    const dot = (gene) => ({ gene, ...pixels(gene), w: 0.8 * this.radiusOf(gene), h: 0.8 * this.radiusOf(gene) });
    const dots = this.shown.map(dot).filter(inside);
    const found = this.rows.filter((row) => row.found).map(({ pair }) => endsOf(pair));
    const differing = new Set(found.flat());
    // Labels keep off the lines that are findings, unless those are everywhere.
    const crumbs = (found.length > 50 ? [] : found).flatMap((ends) => along(...ends.map(pixels))).filter(inside);
    const taken = [];
    const labels = [];
    // Labels that covered more would hide what they name.
    let room = 0.15 * plot.inner_width * plot.inner_height;
    for (const { gene, x, y } of dots) {
      const w = (this.widths[gene] * fontSize) / 2 + 1.5,
        h = fontSize / 2 + 0.5,
        gap = this.radiusOf(gene) + (this.rings.has(gene) ? 2.5 : 0.5);
      const spots = SIDES.map(([right, up]) => ({ x: x + right * (w + gap), y: y + up * (h + gap), w, h })).filter(
        inside,
      );
      // What is chosen or found is named even if that covers a line or a dot.
      const needed = this.isChosen(gene) || this.rings.has(gene) || differing.has(gene);
      const clearOf = (...kinds) => spots.find((box) => kinds.every((all) => all.every((other) => apart(box, other))));
      const spot = clearOf(taken, dots, crumbs) ?? (needed ? (clearOf(taken, dots) ?? clearOf(taken)) : null);
      if (!spot) continue;
      taken.push(spot);
      labels.push({ gene, right: spot.x - x, up: spot.y - y, w, h });
      if ((room -= 4 * w * h) < 0) break;
    }
    return labels;
  }

  /** What is seen at a point of the layout: {gene}, {row} for a line, or {}. What is drawn on top goes first. */
  at({ x, y }) {
    const { scale } = this;
    const nearest = (items, pixelsTo, most) => {
      let best = null,
        least = most;
      for (const item of items) if (pixelsTo(item) < least) [best, least] = [item, pixelsTo(item)];
      return best;
    };
    const toGene = (gene) => scale * Math.hypot(genes.x[gene] - x, genes.y[gene] - y);
    const isUnder = ({ gene, right, up, w, h }) =>
      Math.abs(scale * (x - genes.x[gene]) - right) <= w && Math.abs(scale * (y - genes.y[gene]) - up) <= h;
    const toLine = ({ pair }) => {
      const x0 = genes.x[source[pair]],
        y0 = genes.y[source[pair]];
      const dx = genes.x[target[pair]] - x0,
        dy = genes.y[target[pair]] - y0;
      const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
      return scale * Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    };
    const gene = this.labels.find(isUnder)?.gene ?? nearest(this.shown, toGene, this.radius + 1);
    if (gene !== null) return { gene };
    // The line under the pointer, finding or not. Of several, the one whose middle is nearest, unless it is faint.
    const lines = this.rows.filter((line) => toLine(line) < line.width / 2 + REACH);
    const row = nearest(
      lines,
      (line) => (toLine(line) / Math.max(line.width / 2, 1)) ** 2 - Math.log(line.alpha),
      Infinity,
    );
    if (row !== null) return { row };
    const near = nearest(genes.x.keys(), toGene, this.radius + REACH);
    return near === null ? {} : { gene: near };
  }
}
