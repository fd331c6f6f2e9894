// Streams chosen or dropped files to the server, and reports what became of each.
(() => {
  const MAX_BYTES = 2 ** 30;
  const MAX_LISTED = 8;

  function element(tag, text, properties = {}) {
    return Object.assign(document.createElement(tag), { textContent: text }, properties);
  }

  function show(parts, action = "Close", act = () => {}) {
    const status = document.getElementById("upload-status");
    const button = element("button", action, { className: "btn btn-sm btn-light" });
    button.onclick = () => {
      status.hidden = true;
      act();
    };
    status.replaceChildren(...parts, button);
    status.hidden = false;
  }

  function go(address) {
    window.dash_clientside.set_props("url", { href: address });
    if (address === location.pathname) window.dash_clientside.set_props("reload", { data: Date.now() });
  }

  function report({ records = [], errors = [], error }) {
    if (error) return show([element("strong", "The upload failed"), element("p", error)]);
    if (records.length === 1 && !errors.length) return location.assign(records[0].url);
    const parts = errors
      .slice(0, MAX_LISTED)
      .flatMap(({ name, error }) => [element("strong", `${name} was not opened`), element("p", error)]);
    if (errors.length > MAX_LISTED) parts.push(element("p", `Nor were ${errors.length - MAX_LISTED} more.`));
    if (records.length) {
      parts.unshift(element("p", `${records.length} ${records.length > 1 ? "records are" : "record is"} in the library.`));
      go("/");
    }
    show(parts);
  }

  function upload(files) {
    if (!files.length) return;
    if (files.reduce((sum, file) => sum + file.size, 0) > MAX_BYTES) {
      return report({ error: "That is more than 1 GB. Send fewer files at a time, or use the latido command." });
    }
    const form = new FormData();
    files.forEach((file) => form.append("file", file));
    const request = new XMLHttpRequest();
    const bar = element("progress", "", { max: 1, ariaLabel: "Upload" });
    request.upload.onprogress = ({ loaded, total }) =>
      loaded < total ? (bar.value = loaded / total) : bar.removeAttribute("value");
    request.onload = () => {
      document.getElementById("upload-status").hidden = true;
      report(request.response ?? { error: "The server gave no answer. Try again." });
    };
    request.onerror = () => report({ error: "Check that Latido is still running, and drop files or a zip, not a folder." });
    request.responseType = "json";
    request.open("POST", "/upload");
    request.send(form);
    const what = files.length > 1 ? `${files.length} files` : files[0].name;
    show([element("strong", `Reading ${what}…`), bar], "Cancel", () => request.abort());
  }

  const input = document.getElementById("file-input");
  const takeChosen = () => {
    upload([...input.files]);
    input.value = "";
  };
  input.addEventListener("change", takeChosen);
  takeChosen(); // files may have been chosen before this script arrived
  document.addEventListener("click", (event) => event.target.closest(".drop-zone") && input.click());

  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") upload([...event.dataTransfer.files]);
    });
  }
})();
