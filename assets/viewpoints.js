// Keeps a 3D figure as the user turned it, and a clock's labels fit for the zoom and the width.
// Each drawing by Dash ends with a "figure-drawn" event.
(() => {
  // From a tenth of a second up, these are the steps of services/clock.py.
  const STEPS_S = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800];
  STEPS_S.push(...[1, 2, 3, 6, 12, 24, 48].map((hours) => 3600 * hours));
  const MOST_TICKS = 10;
  const LABEL_PX = 64; // "20:00:01.5" and a space
  const CLOCK_UNIT = /h:min(:s)?|min:s/;
  const cameras = new Map(); // by page and figure
  const watched = new WeakSet();
  let held = null;

  const identify = (plot) => `${location.pathname} ${plot.closest("figure")?.dataset.name}`;

  // After a redraw Plotly saves the camera into the layout before it, and Dash would send the old one back.
  function keepCamera(plot) {
    const scene = plot?._fullLayout?.scene?._scene;
    if (!scene?.camera) return;
    cameras.set(identify(plot), scene.getCamera());
    plot.layout.scene.camera = scene.getCamera();
  }

  // At each redraw Plotly books the camera for the next half second, and a drag within that time is lost.
  function freeCamera(plot) {
    const turntable = plot._fullLayout?.scene?._scene?.camera?.view?._active;
    if (!turntable || Object.hasOwn(turntable, "lookAt")) return;
    const lookAt = turntable.lookAt.bind(turntable);
    turntable.lookAt = (time, ...view) => lookAt(Math.min(time, Math.max(performance.now(), turntable.lastT())), ...view);
  }

  function writeTime(time, step, unit) {
    const decimals = Math.max(0, Math.ceil(-Math.log10(step)));
    const minutes = Math.floor(time / 60);
    const seconds = (time % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
    if (unit === "min:s") return `${minutes}:${seconds}`;
    const hours = `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}`;
    return unit === "h:min" ? hours : `${hours}:${seconds}`;
  }

  // A clock's ticks are a fixed list, which Plotly neither adds to nor thins.
  function labelClock(plot) {
    const axis = plot._fullLayout?.xaxis;
    const drawnUnit = axis?.tickvals && axis.title.text.match(CLOCK_UNIT)?.[0];
    if (!drawnUnit) return;
    const [start, end] = [Math.max(0, axis.range[0]), axis.range[1]];
    const most = Math.min(MOST_TICKS, Math.max(3, axis._length / LABEL_PX));
    const step = STEPS_S.find((x) => (end - start) / x <= most) ?? STEPS_S.at(-1);
    const first = Math.ceil(start / step);
    const ticks = Array.from({ length: Math.floor(end / step) - first + 1 }, (_, k) => +((first + k) * step).toFixed(3));
    if (!ticks.length || String(ticks) === String(axis.tickvals)) return;
    const unit = drawnUnit === "min:s" ? drawnUnit : step < 60 ? "h:min:s" : "h:min";
    window.Plotly.relayout(plot, {
      "xaxis.tickvals": ticks,
      "xaxis.ticktext": ticks.map((time) => writeTime(time, step, unit)),
      "xaxis.title.text": axis.title.text.replace(CLOCK_UNIT, unit),
    });
  }

  function watch(plot) {
    watched.add(plot);
    plot.on("plotly_afterplot", () => setTimeout(labelClock, 0, plot));
    plot.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((name) => name.startsWith("scene.camera"))) keepCamera(plot);
    });
    setTimeout(labelClock, 0, plot);
  }

  // Dash draws every figure with Plotly.react, and has no hook before it.
  function wrapReact() {
    const draw = window.Plotly?.react;
    if (!draw || watched.has(window.Plotly)) return;
    watched.add(window.Plotly); // it may be loaded again, and then replaces itself
    window.Plotly.react = async (plot, figure, ...rest) => {
      if (cameras.has(identify(plot))) keepCamera(plot); // a slow machine may finish a turn after the pointer is up
      const camera = figure?.layout?.scene && cameras.get(identify(plot));
      if (camera) figure.layout.scene = { ...figure.layout.scene, camera: structuredClone(camera) };
      await draw(plot, figure, ...rest);
      if (!watched.has(plot) && plot.on) watch(plot);
      freeCamera(plot);
      plot.dispatchEvent(new Event("figure-drawn", { bubbles: true }));
      return plot;
    };
  }

  document.addEventListener("load", wrapReact, true);
  wrapReact();
  // Plotly reports no turn by a finger, nor one that ends outside the figure.
  addEventListener("pointerdown", ({ target }) => (held = target.closest?.(".gl-container")?.closest(".js-plotly-plot")), true);
  for (const kind of ["pointerup", "touchend"]) addEventListener(kind, () => keepCamera(held), true);
})();
