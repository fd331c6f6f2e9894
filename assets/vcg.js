// The VCG's time slider: moves the vector in the loops and the cursor on the leads, without asking the server.
(() => {
  const PLAY_SLOWDOWN = 10; // a QRS is over in a tenth of a second
  const setValue = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value").set;
  let pending = null;
  let playing = null;

  const listPlots = (slider) => [...slider.closest(".vcg").querySelectorAll(".js-plotly-plot")].filter((x) => x.layout);
  const readBeat = (slider) => listPlots(slider).find((plot) => plot.layout.meta?.clock)?.layout.meta;

  function show(slider) {
    const beat = slider.isConnected && readBeat(slider);
    if (!beat) return;
    const time = beat.clock[slider.valueAsNumber];
    const tip = beat.path.map((axis) => axis[slider.valueAsNumber]);
    for (const plot of listPlots(slider)) {
      const axes = Object.entries(plot.layout.meta.vector ?? {});
      const moved = axes.length ? Object.fromEntries(axes.map(([name, k]) => [name, [[0, tip[k]]]])) : { x: [[time, time]] };
      window.Plotly.restyle(plot, moved, plot.data.length - 1);
    }
    const text = `${Math.round(time)} ms, ${Math.hypot(...tip).toFixed(2)} ${beat.unit}`.replace("-", "−");
    slider.closest(".time-slider").querySelector("output").firstChild.nodeValue = text;
    slider.setAttribute("aria-valuetext", text);
  }

  // Drawing is slower than the pointer, so only the latest position is drawn.
  document.addEventListener("input", ({ target }) => {
    if (!target.matches(".time-slider input")) return;
    cancelAnimationFrame(pending);
    pending = requestAnimationFrame(() => show(target));
  });

  function stop() {
    if (playing) playing.button.firstChild.nodeValue = "Play";
    playing = null;
  }

  function play(button) {
    const slider = button.parentNode.querySelector("input");
    const clock = readBeat(slider)?.clock;
    if (!clock) return;
    const run = (playing = { button });
    const began = performance.now();
    button.firstChild.nodeValue = "Pause";
    (function step() {
      if (playing !== run) return;
      if (!slider.isConnected || readBeat(slider)?.clock.length !== clock.length) return stop();
      run.first ??= slider.valueAsNumber;
      const samples = (performance.now() - began) / PLAY_SLOWDOWN / (clock[1] - clock[0]);
      // Through the native setter, so that React takes it for the user's doing and keeps the value.
      setValue.call(slider, (run.first + Math.round(samples)) % clock.length);
      slider.dispatchEvent(new Event("input", { bubbles: true }));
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
