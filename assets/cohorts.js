// The cohort explorer: its address, the buttons that move its controls, and clicks on its plots.
(() => {
  const ENTRIES = ["sample", "one_per_patient", "record"];
  const FEATURE = "feature:";
  let routed = null; // the address that the router last drew, which the controls have since rewritten

  function choose(choices) {
    for (const [name, value] of Object.entries(choices)) {
      window.dash_clientside.set_props({ [ENTRIES.includes(name) ? "entry" : "choice"]: name }, { value });
    }
  }

  function keepSelection(query) {
    if (location.pathname !== "/cohorts") return;
    const page = document.querySelector(".explorer");
    if (routed?.page !== page) routed = { page, search: location.search };
    history.replaceState(history.state, "", `/cohorts?${query}`);
    document.title = document.querySelector("[data-title]").dataset.title;
    const shown = new URLSearchParams(query);
    for (const link of document.querySelectorAll(".study")) {
      const study = new URLSearchParams(link.search);
      const names = new Set([...study.keys(), ...shown.keys()]);
      const turned = ["feature", "against", "log", ...(isOfFlows(study) || isOfFlows(shown) ? [] : ["plot"])];
      link.ariaCurrent = [...names].every((x) => turned.includes(x) || study.get(x) === shown.get(x));
    }
  }

  const isOfFlows = (query) => ["paired", "mse"].includes(query.get("plot"));

  function followPoint(click) {
    const target = click?.points[0]?.customdata;
    if (typeof target !== "string") return;
    if (target.startsWith(FEATURE)) choose({ feature: target.slice(FEATURE.length), plot: "box" });
    else window.dash_clientside.set_props("url", { href: `/records/${target}` });
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-choose]");
    if (button) choose(JSON.parse(button.dataset.choose));
    if (button?.closest("#cohort-features")) document.querySelector(".plot-tabs").scrollIntoView({ block: "center" });
    // The router sees no change in a link to the address that it last drew.
    const link = event.target.closest(".explorer") || routed?.page.isConnected ? event.target.closest("a") : null;
    if (link?.pathname === "/cohorts" && link.search === routed?.search) {
      window.dash_clientside.set_props("reload", { data: String(Math.random()) });
    }
  });

  window.dash_clientside ??= {};
  window.dash_clientside.latido = { ...window.dash_clientside.latido, keepSelection, followPoint };
})();
