// The cohort explorer: its address, the buttons that move its controls, and clicks on its plots.
(() => {
  const ENTRIES = ["sample", "one_per_patient", "record"];
  const FEATURE = "feature:";

  function move(choices) {
    for (const [name, value] of Object.entries(choices)) {
      window.dash_clientside.set_props({ [ENTRIES.includes(name) ? "cohort-entry" : "cohort-choice"]: name }, { value });
    }
  }

  function keepSelection(query) {
    if (location.pathname !== "/cohorts") return "";
    history.replaceState(history.state, "", `/cohorts?${query}`);
    document.title = document.querySelector("[data-title]").dataset.title;
    const shown = new URLSearchParams(query);
    for (const link of document.querySelectorAll(".study")) {
      const study = new URLSearchParams(link.search);
      const names = new Set([...study.keys(), ...shown.keys()]);
      const turned = ["feature", "against", "log", "record", ...(isOfFlows(study) || isOfFlows(shown) ? [] : ["plot"])];
      link.ariaCurrent = [...names].every((x) => turned.includes(x) || study.get(x) === shown.get(x));
    }
    return "";
  }

  // The controls rewrite the address behind the router's back, so it sees no change in a return to what it last drew.
  function redrawIfUnnoticed(address) {
    const routed = document.querySelector(".explorer")?.dataset.routed;
    if (routed === undefined || address?.pathname !== "/cohorts") return;
    if (String(new URLSearchParams(address.search)) !== String(new URLSearchParams(routed))) return;
    window.dash_clientside.set_props("reload", { data: String(Math.random()) });
  }

  const isOfFlows = (query) => ["paired", "mse"].includes(query.get("plot"));

  function followPoint(click) {
    const target = click?.points[0]?.customdata;
    if (typeof target !== "string") return;
    if (target.startsWith(FEATURE)) move({ feature: target.slice(FEATURE.length), plot: "box" });
    else window.dash_clientside.set_props("url", { href: `/records/${target}` });
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-move]");
    if (button) move(JSON.parse(button.dataset.move));
    if (button?.closest("#cohort-features")) document.querySelector(".plot-tabs").scrollIntoView({ block: "center" });
    redrawIfUnnoticed(event.target.closest("a"));
  });
  window.addEventListener("popstate", () => redrawIfUnnoticed(location));

  window.dash_clientside ??= {};
  window.dash_clientside.latido = { ...window.dash_clientside.latido, keepSelection, followPoint };
})();
