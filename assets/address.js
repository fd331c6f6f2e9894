// Keeps the page's address equal to its controls, so that reload, back and a second tab all show the same thing.
(() => {
  const SHARED = ["lead", "flow", "start", "length"]; // these follow from view to view
  const settings = new Map(); // by the path of a view
  let drawn = { path: null, values: {} };

  function keepAddress(values, tabs) {
    const controls = window.dash_clientside.callback_context.inputs_list[0];
    const query = new URLSearchParams(location.search);
    if (drawn.path !== location.pathname) drawn = { path: location.pathname, values: {} };
    controls.forEach(({ id }, k) => {
      const value = String(values[k] ?? "");
      // Only what the user has moved goes in the address: it stays short, and defaults stay free to differ by view.
      if (id.control in drawn.values && drawn.values[id.control] !== value) query.set(id.control, value);
      drawn.values[id.control] = value;
    });
    const suffix = (parameters) => (String(parameters) ? `?${parameters}` : "");
    history.replaceState(history.state, "", location.pathname + suffix(query));
    document.title = document.querySelector("[data-title]")?.dataset.title ?? "Latido";

    // A view's own settings wait for the user to come back to it.
    const own = [...query].filter(([name]) => !SHARED.includes(name));
    const shared = [...query].filter(([name]) => SHARED.includes(name));
    if (tabs.some(({ tab }) => tab === location.pathname)) settings.set(location.pathname, own);
    return tabs.map(({ tab }) => tab + suffix(new URLSearchParams([...shared, ...(settings.get(tab) ?? [])])));
  }

  // The report starts where the page does.
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a.download");
    if (!link) return;
    const address = new URL(link.href);
    const shown = new URLSearchParams(location.search);
    if (address.pathname.endsWith(".pdf")) address.searchParams.set("start", shown.get("start") || 0);
    link.href = address;
  });

  window.dash_clientside ??= {};
  window.dash_clientside.latido = { ...window.dash_clientside.latido, keepAddress };
})();
