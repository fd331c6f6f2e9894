// Draws a view's panels from the top down: those on the screen at once, the rest one row at a time when all is quiet.
(() => {
  const QUIET_MS = 120;
  let timer = null;

  const top = (body) => body.closest(".panel").getBoundingClientRect().top;
  const unplotted = () => [...document.querySelectorAll(".dash-graph")].some((x) => !x.querySelector(".main-svg"));

  function drawNextRow(quiet) {
    const waiting = [...document.querySelectorAll("[data-due]:has(> .pending)")];
    if (!waiting.length) return;
    const highest = Math.min(...waiting.map(top));
    // A row is placed only once those above it have their true height, so one that is still on its way holds the rest.
    const row = waiting.filter((body) => top(body) < highest + 1 && body.dataset.due === "0");
    if (!row.length) return;
    if (highest > innerHeight && (!quiet || unplotted())) {
      timer ??= setTimeout(() => {
        timer = null;
        drawNextRow(true);
      }, QUIET_MS);
      return;
    }
    for (const body of row) window.dash_clientside.set_props(body.id, { "data-due": Date.now() });
  }

  // Plotly takes a while to load, so that is done while the user is still choosing a file.
  function loadPlotly() {
    if (window.Plotly || document.querySelector('script[src*="plotly.min"]')) return;
    const src = "/_dash-component-suites/plotly/package_data/plotly.min.js";
    document.head.append(Object.assign(document.createElement("script"), { src }));
  }

  const changesPanels = ({ target }) => !target.closest?.(".js-plotly-plot");
  new MutationObserver((changes) => changes.some(changesPanels) && setTimeout(drawNextRow)).observe(document.body, {
    attributeFilter: ["data-due"],
    childList: true,
    subtree: true,
  });
  addEventListener("load", () => setTimeout(loadPlotly, 300));
})();
