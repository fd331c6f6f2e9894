// Streams chosen or dropped files and folders to the server, and reports what became of them.
(() => {
  function element(tag, text, properties = {}) {
    return Object.assign(document.createElement(tag), { textContent: text }, properties);
  }

  const LANGUAGE = document.documentElement.lang;
  const status = document.getElementById("upload-status");

  function show(parts, action = say("close"), act = () => {}) {
    const button = element("button", action, { className: "btn btn-sm btn-light" });
    button.onclick = () => {
      status.hidden = true;
      act();
    };
    status.replaceChildren(...parts, button);
    status.hidden = false;
  }

  const fail = (heading, reason) => show([element("strong", heading), element("p", reason)]);

  // Inside the app, which spares a reload; but a file may be chosen before the app is there.
  function go(address) {
    if (!document.querySelector("main")) return location.assign(address);
    const { set_props } = window.dash_clientside;
    if (address !== location.pathname) return set_props("url", { href: address });
    if (address === "/") set_props("library-dialog", { is_open: false });
    set_props(address === "/" ? "library-finished" : "reload", { data: Date.now() });
  }

  function report({ records = [], errors = [], error, task }) {
    if (error) fail(say("upload_failed"), error);
    else if (errors.length) fail(say("not_opened", errors[0]), errors[0].error);
    else go(task || records.length !== 1 ? "/" : records[0].url);
  }

  // Each of `files` is [path, file]. A folder's hidden files stay where they are.
  async function upload(files) {
    files = files.filter(([path]) => !path.includes("/."));
    if (!files.length) return;
    const size = files.reduce((sum, [, file]) => sum + file.size, 0);
    if (size > 1e8 || files.length > 1000) {
      const limits = await fetch("/upload").then((response) => response.json(), () => ({}));
      if (size > limits.max_bytes || files.length > limits.max_files) {
        const most = { size: limits.max_bytes / 1e9, count: limits.max_files.toLocaleString(LANGUAGE) };
        return fail(say("upload_too_large"), say("upload_limit", most));
      }
    }
    const form = new FormData();
    form.append("cohort", document.getElementById("import-cohort")?.value ?? "");
    files.forEach(([path, file]) => form.append("file", file, path));
    const what = { name: files[0][1].name, count: files.length.toLocaleString(LANGUAGE) };
    const heading = element("strong", say(files.length > 1 ? "sending_files" : "sending_file", what));
    const bar = element("progress", "", { max: 1, ariaLabel: say("upload") });
    const request = new XMLHttpRequest();
    request.upload.onprogress = ({ loaded, total }) => (bar.value = loaded / total);
    request.upload.onload = () => {
      bar.removeAttribute("value");
      heading.textContent = say(files.length > 1 ? "reading_files" : "reading_file", what);
      status.querySelector("button").hidden = true; // the server has it all, and will go on
    };
    request.onload = () => {
      status.hidden = true;
      report(request.response ?? { error: say("upload_unanswered") });
    };
    request.onerror = () => report({ error: say("upload_cut_off") });
    request.responseType = "json";
    request.open("POST", "/upload?background");
    request.send(form);
    show([heading, bar], say("cancel"), () => request.abort());
  }

  const listChosen = (input) => [...input.files].map((file) => [file.webkitRelativePath || file.name, file]);

  async function listDropped(entry) {
    if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((...settle) => entry.file(...settle))]];
    const [reader, found] = [entry.createReader(), []];
    for (let some; (some = await new Promise((...settle) => reader.readEntries(...settle))).length; ) {
      found.push(...(await Promise.all(some.map(listDropped))));
    }
    return found.flat();
  }

  async function takeDropped({ items, files }) {
    const entries = [...items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
    if (!entries.some((entry) => entry.isDirectory)) return upload(listChosen({ files }));
    show([element("strong", say("listing_folder")), element("p", "")]);
    try {
      const found = (await Promise.all(entries.map(listDropped))).flat();
      if (found.length) upload(found);
      else fail(say("folder_empty"), say("folder_empty_remedy"));
    } catch {
      fail(say("folder_unreadable"), say("folder_unreadable_remedy"));
    }
  }

  const input = document.getElementById("file-input");
  const takeChosen = () => {
    upload(listChosen(input));
    input.value = "";
  };
  input.addEventListener("change", takeChosen);
  takeChosen(); // files may have been chosen before this script arrived

  document.addEventListener("click", ({ target }) => {
    if (target.closest("[data-choose]")) {
      const chooser = element("input", "", { type: "file", webkitdirectory: true });
      chooser.onchange = () => upload(listChosen(chooser));
      chooser.click();
    } else if (target.closest(".drop-zone") && !target.closest("label")) input.click();
  });

  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") takeDropped(event.dataTransfer);
    });
  }
})();
