// Zoom and clicks on a long record's overview. The server draws every zoom anew, from the samples.
(() => {
  const SNAP_PX = 6;
  const ZOOM_STEP = 4;
  const plot = () => document.querySelector("#overview-figure .js-plotly-plot");
  const set = (id, props) => window.dash_clientside.set_props(id, props);
  const show = (start, end) => set({ control: "zoom" }, { value: `${Math.max(0, start).toFixed(2)},${end.toFixed(2)}` });
  const followed = new WeakSet();

  // Where the user left it: the server's answer to the last press of a button may still be on its way.
  const shown = () => document.querySelector(".panel-overview input[type=hidden]").value.split(",").map(Number);

  function zoom(move) {
    const { meta, shapes } = plot()._fullLayout;
    if (!meta) return;
    const [start, end] = shown();
    const strip = (shapes[0].x0 + shapes[0].x1) / 2;
    const factor = { in: 1 / ZOOM_STEP, out: ZOOM_STEP, whole: Infinity }[move] ?? 1;
    const length = Math.max(0.5, Math.min((end - start) * factor, meta.duration));
    const shift = ({ earlier: -0.5, later: 0.5 }[move] ?? 0) * length;
    const middle = move === "in" && strip > start && strip < end ? strip : (start + end) / 2 + shift;
    const first = Math.min(Math.max(middle - length / 2, 0), meta.duration - length);
    show(first, first + length);
  }

  // A click on or beside an event leads to that event, and anywhere else to the time under the pointer.
  function locate(event) {
    const { _fullLayout: layout, _fullData: traces } = plot();
    const px = event.clientX - plot().getBoundingClientRect().left - layout.xaxis._offset;
    const row = event.target.dataset.subplot.slice(1);
    let best = { time: layout.xaxis.p2l(px), distance: SNAP_PX };
    for (const trace of traces.filter(({ yaxis, customdata }) => yaxis === row && customdata)) {
      for (const time of trace.customdata) {
        const distance = Math.abs(layout.xaxis.l2p(time) - px);
        if (distance < best.distance) best = { time, distance };
      }
    }
    return best.time.toFixed(2);
  }

  function go(place) {
    set("overview-go", { data: place });
    const paper = document.querySelector(".panel-paper");
    if (paper.getBoundingClientRect().top < 0) paper.scrollIntoView();
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest?.("[data-go], [data-zoom]");
    if (button?.dataset.zoom) zoom(button.dataset.zoom);
    else if (button) go(button.dataset.go);
    else if (event.target.matches?.("#overview-figure .nsewdrag") && plot()._fullLayout.meta) go(locate(event));
  });

  document.addEventListener("pointerdown", (event) => {
    const figure = event.target.closest?.("#overview-figure .js-plotly-plot");
    if (!figure || followed.has(figure)) return;
    followed.add(figure);
    figure.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) show(...figure._fullLayout.xaxis.range);
    });
  });
})();
