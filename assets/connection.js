// Says so when a callback fails, which Dash only logs. The notice stays until something that the user does next works.
(() => {
  const plainFetch = window.fetch;
  let notice = null;
  let retried = false;

  function clear() {
    notice?.remove();
    notice = null;
  }

  function report(kind) {
    retried = false;
    document.dispatchEvent(new Event("callback-failed"));
    const text = document.querySelector(".masthead")?.dataset[kind] ?? say("no_server");
    if (notice?.firstChild.textContent === text) return;
    clear();
    const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
    notice = make("div", { id: "connection", className: "notice notice-warning", role: "alert" });
    const close = make("button", { className: "btn btn-sm btn-light", textContent: say("close"), onclick: clear });
    notice.append(make("div", { textContent: text }), close);
    document.body.append(notice);
  }

  window.fetch = async (address, options) => {
    if (!String(address).includes("/_dash-update-component")) return plainFetch(address, options);
    const isRetry = retried;
    try {
      const response = await plainFetch(address, options);
      if (!response.ok) report("failed");
      else if (isRetry && retried) clear();
      return response;
    } catch (error) {
      if (error.name !== "AbortError") report("unanswered");
      throw error;
    }
  };

  for (const type of ["pointerdown", "keydown"]) document.addEventListener(type, () => (retried = true), true);
})();
