// The library's grid: its rows come from the server a block at a time, and its filters live in the address.
(() => {
  const KEPT = "library-query"; // for previous and next on a record's page
  const DEFAULTS = { measurement: "heart_rate_bpm" };
  const WIDE_ONLY = ["pr_ms", "qt_ms", "qrs_axis_deg", "qrs_ms", "signal"]; // so that a tablet need not scroll sideways
  const WIDE_PX = 1150;
  const setProps = (id, props) => window.dash_clientside.set_props(id, props);
  const h = (...parts) => React.createElement(...parts);
  const icon = (name) => h("i", { className: `bi bi-${name}`, "aria-hidden": true });
  let filters = {};
  let connected = null;

  function readQuery(api) {
    const query = new URLSearchParams(Object.entries(filters).filter(([name, x]) => x !== "" && x !== DEFAULTS[name]));
    const sorted = api.getColumnState().find((column) => column.sort);
    if (sorted) query.set("sort", (sorted.sort === "desc" ? "-" : "") + sorted.colId);
    return String(query);
  }

  async function getRows({ api, startRow, successCallback, failCallback }) {
    const query = readQuery(api);
    sessionStorage.setItem(KEPT, query);
    if (location.pathname === "/") history.replaceState(history.state, "", query ? `/?${query}` : "/");
    const answer = await fetch(`/library/rows?start=${startRow}&${query}`).then(
      (response) => response.json(),
      () => ({ error: say("no_server") }),
    );
    if (api.isDestroyed()) return;
    if (answer.error) {
      setProps("library-count", { children: answer.error });
      return failCallback();
    }
    if (query === readQuery(api)) {
      setProps("library-count", { children: answer.caption });
      setProps("listed-menu", { disabled: !answer.count });
    }
    successCallback(answer.rows, answer.count);
  }

  const datasource = { getRows: (asked) => getRows({ ...asked, api: connected }) };

  // Dash's own data source answers one request at a time, so ours takes its place as soon as the grid has asked it.
  // A change of filter starts again from the top; a change in the library keeps the place.
  function listRecords(values, gridHasAsked) {
    const controls = window.dash_clientside.callback_context.inputs_list[0];
    const before = JSON.stringify(filters);
    filters = Object.fromEntries(controls.map(({ id }, k) => [id.filter, values[k] ?? ""]));
    const api = gridHasAsked && findGrid();
    if (!api) return;
    if (api !== connected) {
      connected = api;
      api.addEventListener("cellKeyDown", pressInCell);
      api.addEventListener("gridSizeChanged", fitColumns);
      fitColumns({ api });
    }
    if (api.getGridOption("datasource")?.getRows === datasource.getRows && api.getDisplayedRowCount()) {
      if (before === JSON.stringify(filters)) return api.refreshInfiniteCache();
      api.ensureIndexVisible(0);
    }
    api.setGridOption("datasource", { ...datasource });
  }

  function findGrid() {
    try {
      return window.dash_ag_grid.getApi("library-grid");
    } catch {
      return null; // the user has left the page
    }
  }

  function fitColumns({ api }) {
    api.setColumnsVisible(WIDE_ONLY, innerWidth >= WIDE_PX);
  }

  function pressInCell({ event }) {
    if (event.key === "Enter" && event.target.matches(".ag-cell")) event.target.querySelector("a, button")?.click();
  }

  function RecordLink({ data }) {
    if (!data) return null;
    const href = `/records/${data.id}`;
    const onClick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      setProps("url", { href });
    };
    const tags = data.tags.map((tag) => h("span", { className: "tag" }, tag));
    return h("div", { className: "lines" }, h("span", null, h("a", { href, onClick, tabIndex: -1 }, data.name), ...tags));
  }

  function Lines({ data, value, colDef }) {
    const tone = colDef.field === "reading" ? `tone-${data?.tone}` : "";
    return data ? h("div", { className: "lines" }, h("span", { className: tone }, value)) : null;
  }

  function RecordButton({ data, colDef: { colId, headerName } }) {
    if (!data) return null;
    const label = say(colId === "notes" ? "notes_record" : "delete_record", data);
    const command = { "data-command": colId, "data-subject": data.id };
    const shape = colId === "delete" ? "trash3" : data.noted ? "sticky-fill" : "pencil";
    const looks = { className: "icon-button quiet", title: headerName, "aria-label": label, tabIndex: -1 };
    return h("button", { ...looks, ...command }, icon(shape));
  }

  function clearFilters(kept = {}) {
    for (const name of Object.keys(filters)) setProps({ filter: name }, { value: kept[name] ?? DEFAULTS[name] ?? "" });
  }

  document.addEventListener("click", ({ target }) => {
    if (target.closest("#clear-filters")) clearFilters();
    const { command, subject, listed } = target.closest("[data-command]")?.dataset ?? {};
    if (listed !== undefined) document.getElementById("listed-menu").querySelector("button").click();
    if (command === "browse") clearFilters({ cohort: subject });
    else if (command) {
      const sent = [command, listed === undefined ? subject : readQuery(connected), Date.now()];
      setProps("library-command", { value: JSON.stringify(sent) });
    }
  });

  document.addEventListener("keydown", ({ key, target }) => {
    const form = key === "Enter" && target.matches("input") && target.closest("[data-submit]");
    if (form) document.getElementById(form.dataset.submit).click();
  });

  const recallList = () => sessionStorage.getItem(KEPT) ?? "";

  window.dashAgGridComponentFunctions = { ...window.dashAgGridComponentFunctions, RecordLink, Lines, RecordButton };
  window.dash_clientside ??= {};
  window.dash_clientside.latido = { ...window.dash_clientside.latido, listRecords, recallList };
})();
