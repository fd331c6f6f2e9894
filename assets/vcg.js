// The VCG's time slider: moves the vector in the loops and the cursor on the leads, without asking the server.
(() => {
  const PLAY_SLOWDOWN = 10; // a QRS is over in a tenth of a second
  const LONGEST_STEP_MS = 8; // a slow computer plays more slowly, and does not skip the QRS
  const setValue = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value").set;
  let pending = null;
  let playing = null;
  let chosen = null; // the time that the user moved to, and on which page

  const listPlots = (slider) => [...slider.closest(".vcg").querySelectorAll(".js-plotly-plot")].filter((x) => x.layout);
  const readBeat = (slider) => listPlots(slider).find((plot) => plot.layout.meta?.clock)?.layout.meta;

  function show(slider) {
    const beat = slider.isConnected && readBeat(slider);
    if (!beat) return;
    const time = beat.clock[slider.valueAsNumber];
    const tip = beat.path.map((axis) => axis[slider.valueAsNumber]);
    for (const plot of listPlots(slider)) {
      const axes = Object.entries(plot.layout.meta.vector ?? {});
      const moved = axes.length ? Object.fromEntries(axes.map(([name, k]) => [name, [0, tip[k]]])) : { x: [time, time] };
      // An animation of no length is several times as quick as a restyle, but blanks any subplot that it leaves out.
      const traces = axes.length ? [plot.data.length - 1] : [...plot.data.keys()];
      const data = [...traces.slice(1).map(() => ({})), moved];
      const timing = { mode: "immediate", transition: { duration: 0 }, frame: { duration: 0, redraw: "z" in moved } };
      window.Plotly.animate(plot, { data, traces }, timing).catch(() => {}); // overtaken by a later position
    }
    const text = `${Math.round(time)} ms, ${Math.hypot(...tip).toFixed(2)} ${beat.unit}`.replace("-", "−");
    slider.closest(".time-slider").querySelector("output").firstChild.nodeValue = text;
    slider.setAttribute("aria-valuetext", text);
  }

  // Drawing is slower than the pointer, so only the latest position is drawn.
  document.addEventListener("input", ({ target }) => {
    if (!target.matches(".time-slider input")) return;
    chosen = { path: location.pathname, time: readBeat(target)?.clock[target.valueAsNumber] };
    cancelAnimationFrame(pending);
    pending = requestAnimationFrame(() => show(target));
  });

  // Through the native setter, so that React takes it for the user's doing and keeps the value.
  function move(slider, position) {
    setValue.call(slider, position);
    slider.dispatchEvent(new Event("input", { bubbles: true }));
  }

  // Figures come from the server at the longest vector, so new ones are brought to the chosen time.
  document.addEventListener("figure-drawn", ({ target }) => {
    const slider = target.closest(".vcg")?.querySelector(".time-slider input");
    const clock = slider && readBeat(slider)?.clock;
    if (!clock || chosen?.path !== location.pathname) return;
    const distances = clock.map((time) => Math.abs(time - chosen.time));
    move(slider, Math.max(0, distances.indexOf(Math.min(...distances))));
  });

  function stop() {
    if (playing) playing.button.firstChild.nodeValue = playing.button.dataset.play;
    playing = null;
  }

  function play(button) {
    const slider = button.parentNode.querySelector("input");
    const clock = readBeat(slider)?.clock;
    if (!clock) return;
    const run = (playing = { button });
    let [position, then] = [slider.valueAsNumber, performance.now()];
    button.firstChild.nodeValue = button.dataset.pause;
    (function step() {
      if (playing !== run) return;
      if (!slider.isConnected) return stop();
      position += Math.min((performance.now() - then) / PLAY_SLOWDOWN, LONGEST_STEP_MS) / (clock[1] - clock[0]);
      then = performance.now();
      move(slider, Math.round(position) % clock.length);
      requestAnimationFrame(() => setTimeout(step));
    })();
  }

  document.addEventListener("click", ({ target }) => {
    const button = target.closest("[data-play]");
    if (button) playing?.button === button ? stop() : play(button);
  });
  for (const kind of ["pointerdown", "keydown"]) {
    document.addEventListener(kind, ({ target }) => target.matches(".time-slider input") && stop());
  }
})();
