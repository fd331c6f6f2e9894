// Sends the label table that is chosen for a cohort, and opens the dialog that shows its columns.
(() => {
  const setProps = (id, props) => window.dash_clientside.set_props(id, props);

  async function send(file, cohort) {
    const body = new FormData();
    body.append("cohort", cohort);
    body.append("labels", file);
    setProps("library-error", { children: say("reading_file", { name: file.name }) });
    const { draft, error } = await fetch("/library/tables", { method: "POST", body })
      .then((response) => response.json())
      .catch(() => ({ error: say("no_server") }));
    if (draft) setProps("library-command", { value: JSON.stringify(["columns", draft, Date.now()]) });
    else setProps("library-error", { children: error });
  }

  document.addEventListener("click", ({ target }) => {
    const cohort = target.closest("[data-table-for]")?.dataset.tableFor;
    if (cohort === undefined) return;
    const chooser = Object.assign(document.createElement("input"), { type: "file" });
    chooser.onchange = () => chooser.files.length && send(chooser.files[0], cohort);
    chooser.click();
  });
})();
