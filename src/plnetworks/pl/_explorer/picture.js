// The network, in the Bokeh figure that page.py made.
"use strict";

/** How near the pointer must be to a gene's rim or to an edge, in pixels. */
const REACH = 4;

function geneColour(gene) {
  if (!state.byModule) return colours.gene;
  return modules[genes.module[gene]]?.colour ?? colours.grey;
}

function signColour(value) {
  return value > 0 ? colours.positive : value < 0 ? colours.negative : colours.grey;
}

class Picture {
  constructor(plot) {
    this.plot = plot;
    this.rows = [];
    this.shown = [];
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

  /** Fit the view to the genes that the chosen gene or module has in any network, so that it holds for all of them. */
  frame() {
    const ends = [...source.keys()].filter(inFocus).flatMap((pair) => [source[pair], target[pair]]);
    const framed = (state.gene === null && state.module === null) || !ends.length ? [...genes.x.keys()] : [...new Set(ends)];
    const side = (at) => (end) => end(...framed.map((gene) => at[gene]));
    this.fill("frame", [Math.min, Math.max], { x: side(genes.x), y: side(genes.y) });
    this.plot.reset.emit();
  }

  /** Draw the output of shownPairs. */
  draw({ edges, unlinked }) {
    this.rows = [...edges, ...unlinked];
    const weights = new Map(state.gene === null ? [] : [[state.gene, Infinity]]);
    for (const { pair, value } of this.rows) {
      for (const gene of [source[pair], target[pair]]) weights.set(gene, (weights.get(gene) ?? 0) + Math.abs(value));
    }
    this.shown = [...weights.keys()].sort((one, other) => weights.get(other) - weights.get(one));

    const share = ({ value }) => Math.min(Math.abs(value) / contents.thickest, 1);
    // The more edges, the fainter the weak ones, which would otherwise hide the strong ones.
    const faintest = Math.min(Math.max(500 / edges.length, 0.3), 0.7);
    // As in pl.network, long weak edges fade most, since they cross the most.
    const length = ({ pair }) => Math.hypot(...[genes.x, genes.y].map((at) => at[source[pair]] - at[target[pair]]));
    const fading = (row) => Math.min(Math.max((2.5 / length(row)) ** 1.5, 100 / edges.length), 1) ** (1 - 0.7 * share(row) ** 3);
    const alpha = (row) => Math.min(faintest + 1.5 * share(row) ** 1.5, 0.9) * fading(row);
    const widest = edges.length > 300 ? 3.2 : 5;
    const found = ({ pair }) => Math.abs(change(pair));
    this.fillLines("edges", [...edges].reverse().sort((one, other) => found(one) - found(other)), {
      colour: (row) => signColour(state.test ? change(row.pair) : row.value),
      width: (row) => Math.max(widest * share(row), found(row) ? 1.5 : edges.length > 100 ? 0.6 : 1.2),
      alpha: (row) => (found(row) ? 0.85 : alpha(row)),
    });
    this.fillLines("unlinked", unlinked, {
      colour: ({ pair }) => signColour(change(pair)),
      width: () => 1,
      alpha: () => Math.min(Math.max(100 / unlinked.length, 0.15), 0.8),
    });
    const chosen = this.rows.filter(({ pair }) => pair === state.pair);
    this.fillLines("chosen", chosen, { colour: () => colours.chosen, width: () => 12, alpha: () => 0.8 });
    this.drawGenes();
  }

  drawGenes() {
    const shown = new Set(this.shown);
    const place = { x: (gene) => genes.x[gene], y: (gene) => genes.y[gene] };
    // The other genes stay as faint dots, which can be clicked.
    this.fill("absent", [...genes.x.keys()].filter((gene) => !shown.has(gene)), place);
    this.fill("genes", this.shown, {
      ...place,
      colour: geneColour,
      size: (gene) => 2 * this.radiusOf(gene),
    });
    this.fill("labels", this.placedLabels(), {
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
    const dots = this.shown.map(dot).filter(inside), taken = [...dots], labels = [];
    const ends = state.pair === null ? [] : [source[state.pair], target[state.pair]];
    dots.sort((one, other) => ends.includes(other.gene) - ends.includes(one.gene));
    // Labels that covered more would hide what they name.
    let room = 0.15 * plot.inner_width * plot.inner_height;
    for (const { gene, x, y } of dots) {
      const w = (this.widths[gene] * fontSize) / 2 + 1.5, h = fontSize / 2 + 0.5, gap = this.radiusOf(gene) + 0.5;
      const spots = [[0, 1], [0, -1], [1, 0], [-1, 0], [0.8, 0.9], [-0.8, 0.9], [0.8, -0.9], [-0.8, -0.9]]
        .map(([right, up]) => ({ x: x + right * (w + gap), y: y + up * (h + gap), w, h }))
        .filter(inside);
      const needed = gene === state.gene || ends.includes(gene);
      const spot = spots.find((box) => taken.every((other) => apart(box, other))) ?? (needed ? spots[0] : null);
      if (!spot) continue;
      taken.push(spot);
      labels.push({ gene, right: spot.x - x, up: spot.y - y });
      if ((room -= 4 * w * h) < 0) break;
    }
    return labels;
  }

  /** What lies at a point of the layout: {gene}, {row} for a line, or {}. What is shown goes before a faint dot. */
  at({ x, y }) {
    const nearest = (items, distance, pixels) => {
      let best = null, least = pixels / this.scale;
      for (const item of items) if (distance(item) < least) [best, least] = [item, distance(item)];
      return best;
    };
    const toGene = (gene) => Math.hypot(genes.x[gene] - x, genes.y[gene] - y);
    const toLine = ({ pair }) => {
      const x0 = genes.x[source[pair]], y0 = genes.y[source[pair]];
      const dx = genes.x[target[pair]] - x0, dy = genes.y[target[pair]] - y0;
      const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
      return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    };
    // A click on a thick line means that line, even where a thin one crosses nearer to the pointer.
    const toRim = (row) => toLine(row) - (2.5 * Math.min(Math.abs(row.value) / contents.thickest, 1)) / this.scale;
    const gene = nearest(this.shown, toGene, this.radius + REACH / 2);
    if (gene !== null) return { gene };
    const row = nearest(this.rows, toRim, REACH);
    if (row !== null) return { row };
    const faint = nearest(genes.x.keys(), toGene, this.radius + REACH / 2);
    return faint === null ? {} : { gene: faint };
  }
}
