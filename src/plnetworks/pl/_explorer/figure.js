// The Bokeh figure, with the empty layers that picture.js fills. Each is known by its name.
"use strict";

function emptyFigure() {
  const zoom = new Bokeh.WheelZoomTool({ zoom_on_axis: false, maintain_focus: false });
  const range = () => new Bokeh.DataRange1d({ range_padding: 1.5, range_padding_units: "absolute" });
  const plot = Bokeh.Plotting.figure({
    tools: [new Bokeh.PanTool(), zoom, new Bokeh.ResetTool()],
    toolbar_location: "below",
    x_range: range(),
    y_range: range(),
    x_axis_type: null,
    y_axis_type: null,
    match_aspect: true,
    sizing_mode: "stretch_both",
    outline_line_color: null,
    lod_threshold: null,
  });
  plot.toolbar.setv({ logo: null, active_scroll: zoom });

  /** `columns` names the column of the layer that each varying property comes from. */
  function layer(name, Glyph, columns, look = {}) {
    const fields = Object.entries(columns).map(([property, field]) => [property, { field }]);
    const data = Object.fromEntries(Object.values(columns).map((column) => [column, []]));
    const glyph = new Glyph({ ...Object.fromEntries(fields), ...look });
    const renderer = new Bokeh.GlyphRenderer({ name, glyph, data_source: new Bokeh.ColumnDataSource({ data }) });
    plot.add_renderers(renderer);
    return renderer;
  }

  const point = { x: "x", y: "y" },
    ends = { x0: "x0", y0: "y0", x1: "x1", y1: "y1" },
    line = { ...ends, line_color: "colour", line_width: "width", line_alpha: "alpha" };
  // The view fits the two unseen corners of this layer.
  const frame = layer("frame", Bokeh.Scatter, point, { size: 0, fill_alpha: 0, line_alpha: 0 });
  frame.data_source.data = { x: [0, 1], y: [0, 1] };
  plot.x_range.renderers = plot.y_range.renderers = [frame];
  layer("absent", Bokeh.Scatter, point, { size: 5, fill_color: "#E4E4E4", line_color: null });
  layer("chosen", Bokeh.Segment, line);
  layer("edges", Bokeh.Segment, line);
  layer("unlinked", Bokeh.Segment, line, { line_dash: [6] });
  layer("genes", Bokeh.Scatter, { ...point, size: "size", fill_color: "colour" }, { line_color: "white" });
  layer(
    "rings",
    Bokeh.Scatter,
    { ...point, size: "size", line_color: "colour" },
    { fill_color: null, line_width: 1.6 },
  );
  layer(
    "labels",
    Bokeh.Text,
    { ...point, text: "text", text_font_size: "size", x_offset: "right", y_offset: "down" },
    {
      anchor: { value: "center" },
      text_font: { value: "Helvetica, Arial, sans-serif" },
      text_color: colours.ink,
      background_fill_color: "white",
      background_fill_alpha: 0.7,
      border_radius: 3,
    },
  );
  return plot;
}
