"use strict";
(() => {
  const { charts, designs } = JSON.parse(document.getElementById("data").textContent);
  const holders = document.querySelectorAll(".plotly-graph-div");
  const family = getComputedStyle(document.body).fontFamily;
  const axis = {
    gridcolor: "#edf0f3",
    linecolor: "#b9c1c9",
    showline: true,
    zeroline: false,
    automargin: true,
    exponentformat: "power",
    minexponent: 9,
    separatethousands: true,
    title: { standoff: 8, font: { size: 12 } },
  };
  const template = {
    layout: {
      font: { family, size: 12, color: "#46525e" },
      margin: { l: 10, r: 10, t: 12, b: 10 },
      // With the default of 64, a chart of one bar gets no margin for its axis title.
      minreducedheight: 10,
      showlegend: false,
      hovermode: "closest",
      hoverlabel: { bgcolor: "white", bordercolor: "#b9c1c9", align: "left", font: { family, color: "#1d2733" } },
      xaxis: axis,
      yaxis: axis,
    },
  };
  // The buttons are listed, because Plotly's own include one that uploads the chart.
  const config = { displaylogo: false, showTips: false, modeBarButtons: [["toImage", "resetScale2d"]] };

  // Each line of the parallel coordinates is a design's heights on the axes, and then a gap.
  function brush(holder, axes) {
    const whole = holder.data.map((trace) => trace.y);
    const spans = new Map();
    const within = (y, start) => [...spans].every(([at, [low, high]]) => y[start + at] !== null && y[start + at] >= low && y[start + at] <= high);
    const redraw = () => {
      const y = holder.data.map((trace, t) =>
        trace.meta === "brushed" ? whole[t].map((value, i) => (within(whole[t], i - (i % (axes + 1))) ? value : null)) : whole[t],
      );
      const shapes = [...spans].map(([at, [y0, y1]]) => (
        { type: "line", x0: at, x1: at, y0, y1, line: { width: 10, color: "rgba(29,39,51,.35)" } }
      ));
      Plotly.update(holder, { y, selectedpoints: null }, { shapes, selections: [] });
    };
    holder.on("plotly_selected", (event) => {
      if (!event?.range) return;
      const at = Math.round((event.range.x[0] + event.range.x[1]) / 2);
      spans.set(Math.min(Math.max(at, 0), axes - 1), [Math.min(...event.range.y), Math.max(...event.range.y)]);
      redraw();
    });
    // Plotly covers the page during a press, so no dblclick arrives, and its own event misses slow clicks.
    holder.addEventListener("mousedown", (event) => event.detail === 2 && (spans.clear(), redraw()), true);
  }

  charts.forEach(({ traces, layout }, i) => {
    const holder = holders[i];
    for (const trace of traces.filter((trace) => trace.designs)) {
      Object.assign(trace, { hoverinfo: "text", hovertext: trace.designs.map((number) => designs[number]) });
    }
    Plotly.newPlot(holder, traces, { ...layout, template, width: holder.clientWidth, height: holder.clientHeight }, config)
      .then(() => layout.meta?.axes && brush(holder, layout.meta.axes));
  });

  function fit() {
    for (const holder of holders) {
      if (holder.layout.width !== holder.clientWidth) Plotly.relayout(holder, { width: holder.clientWidth });
    }
  }
  let pending;
  let closed = [];
  addEventListener("resize", () => {
    clearTimeout(pending);
    pending = setTimeout(fit, 150);
  });
  addEventListener("beforeprint", () => {
    closed = document.querySelectorAll("details:not([open])");
    closed.forEach((details) => (details.open = true));
    document.body.classList.add("printing");
    fit();
  });
  addEventListener("afterprint", () => {
    closed.forEach((details) => (details.open = false));
    document.body.classList.remove("printing");
    fit();
  });
})();
