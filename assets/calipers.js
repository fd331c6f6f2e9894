// Calipers on ECG paper. Positions are millimetres from the sheet's top left, so they hold at any window size.
(() => {
  const GRAB_MM = 2.5;
  const SHORTEST_BEAT_MS = 150; // a shorter interval implies no heart rate
  const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
  let caliper = null; // { paper, ends: [{ x, y }, { x, y }] }
  let held = null;

  function locate(paper, event) {
    const box = paper.getBoundingClientRect();
    const scale = paper.dataset.width / box.width;
    return { x: (event.clientX - box.left) * scale, y: (event.clientY - box.top) * scale };
  }

  function describe({ paper, ends: [a, b] }) {
    const ms = Math.round((Math.abs(b.x - a.x) / paper.dataset.speed) * 1000);
    const parts = [`${ms} ms`];
    if (paper.dataset.gain) parts.push(`${(Math.abs(b.y - a.y) / paper.dataset.gain).toFixed(2)} mV`);
    if (ms >= SHORTEST_BEAT_MS) parts.push(`${Math.round(60_000 / ms)} bpm`);
    return parts.join(" · ");
  }

  function clear() {
    document.querySelector(".caliper")?.remove();
    caliper = held = null;
  }

  function draw() {
    const { paper, ends } = caliper;
    const [width, height] = [Number(paper.dataset.width), Number(paper.dataset.height)];
    for (const end of ends) Object.assign(end, { x: Math.min(Math.max(end.x, 0), width), y: Math.min(Math.max(end.y, 0), height) });
    if (!paper.querySelector(".caliper")) {
      paper.insertAdjacentHTML("beforeend", '<div class="caliper"><svg></svg><output aria-live="polite"></output></div>');
    }
    const [a, b] = ends;
    const [top, foot] = [Math.min(a.y, b.y) - 5, Math.max(a.y, b.y) + 5];
    const svg = paper.querySelector(".caliper svg");
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    svg.innerHTML =
      `<rect x="${Math.min(a.x, b.x)}" y="${top + 5}" width="${Math.abs(b.x - a.x)}" height="${foot - top - 10}"/>` +
      `<path d="M${a.x} ${top}V${foot}M${b.x} ${top}V${foot}M${a.x} ${a.y}H${b.x}"/>` +
      ends.map(({ x, y }) => `<circle cx="${x}" cy="${y}" r="0.8"/>`).join("");
    const output = paper.querySelector(".caliper output");
    output.textContent = describe(caliper);
    output.style.left = `${(Math.min(Math.max((a.x + b.x) / 2, 28), width - 28) / width) * 100}%`;
    output.style.top = `${((top > 8 ? top - 4 : foot + 4) / height) * 100}%`;
  }

  document.addEventListener("pointerdown", (event) => {
    const paper = event.target.closest?.(".paper");
    if (!paper || event.button) return;
    const point = locate(paper, event);
    const near = (end) => Math.hypot(end.x - point.x, end.y - point.y) < GRAB_MM;
    held = caliper?.paper === paper && caliper.ends.findLast(near);
    if (!held) {
      clear();
      caliper = { paper, ends: [point, (held = { ...point })] };
    }
    paper.setPointerCapture(event.pointerId);
  });

  document.addEventListener("pointermove", (event) => {
    if (!held) return;
    Object.assign(held, locate(caliper.paper, event));
    draw();
  });

  for (const type of ["pointerup", "pointercancel"]) {
    document.addEventListener(type, () => {
      const [a, b] = caliper?.ends ?? [];
      if (held && Math.hypot(a.x - b.x, a.y - b.y) < 0.3) clear();
      held = null;
    });
  }

  document.addEventListener("keydown", (event) => {
    const paper = event.target.closest?.(".paper");
    if (!paper) return;
    if (event.key === "Escape") return clear();
    if (event.key === "Enter") {
      clear();
      const y = paper.dataset.height - 20;
      caliper = { paper, ends: [{ x: 20, y }, { x: 20 + Number(paper.dataset.speed), y }] };
    } else if (event.key in KEYS && caliper?.paper === paper) {
      const [dx, dy] = KEYS[event.key].map((step) => step * (event.shiftKey ? 0.5 : 0.25));
      for (const end of caliper.ends.slice(event.shiftKey ? 0 : 1)) Object.assign(end, { x: end.x + dx, y: end.y + dy });
    } else return;
    event.preventDefault();
    draw();
  });

  // A caliper belongs to the trace it was laid on: when the paper is drawn anew, it goes.
  new MutationObserver((changes) => {
    if (caliper && changes.some(({ target }) => target.contains(caliper.paper))) clear();
  }).observe(document.body, { subtree: true, attributeFilter: ["data-dash-is-loading"] });
})();
