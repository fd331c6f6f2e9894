// Mouse and keys for the figures of components/analyses/beats.py. The cursor lives here; every edit is the server's.
(() => {
  const GRAB_PX = 10;
  const DRAG_PX = 3;
  let cursor = null; // { target, x, handle }: a place on one editor's axis, and the mark that was picked up, if any
  let press = null;
  let resume = null; // where the keyboard was when an edit was sent
  let unanswered = false;

  const find = (target) => document.querySelector(`.editor[data-target="${target}"]`);
  const handlesOf = (editor) => JSON.parse(editor.dataset.handles);
  const axisOf = (editor) => editor?.querySelector(".js-plotly-plot")?._fullLayout?.xaxis;
  const nearest = (editor, x) => handlesOf(editor).sort((a, b) => Math.abs(a.x - x) - Math.abs(b.x - x))[0];
  const clock = (x) => Math.floor(x / 3600) + new Date(1000 * x).toISOString().slice(13, 22);
  const isMoved = () => cursor?.handle && cursor.x !== cursor.handle.x;

  function locate(editor, event) {
    const axis = axisOf(editor);
    return axis.p2l(event.clientX - editor.getBoundingClientRect().left - axis._offset);
  }

  function grab(editor, x) {
    const handle = nearest(editor, x);
    const axis = axisOf(editor);
    return handle && Math.abs(axis.l2p(handle.x) - axis.l2p(x)) <= GRAB_PX ? handle : null;
  }

  function place(editor, x, handle) {
    const [low, high] = axisOf(editor).range;
    cursor = { target: editor.dataset.target, x: Math.min(Math.max(x, low), high), handle };
    let line = editor.querySelector(".editor-cursor");
    if (!line) {
      document.querySelector(".editor-cursor")?.remove();
      editor.insertAdjacentHTML("beforeend", '<div class="editor-cursor"><output aria-live="polite"></output></div>');
      line = editor.lastElementChild;
    }
    const { t: top, h: height } = editor.querySelector(".js-plotly-plot")._fullLayout._size;
    const axis = axisOf(editor);
    Object.assign(line.style, { left: `${axis._offset + axis.l2p(cursor.x)}px`, top: `${top}px`, height: `${height}px` });
    line.classList.toggle("leftward", cursor.x > low + 0.7 * (high - low));
    const plain = `${cursor.x.toFixed(editor.dataset.decimals).replace("-", "−")} ${editor.dataset.unit}`;
    const at = axis.ticktext ? clock(cursor.x) : plain;
    const template = editor.dataset[isMoved() && !press ? "moved" : "selected"];
    line.firstChild.textContent = handle ? template.replace("{mark}", handle.label).replace("{time}", at) : at;
  }

  function clear() {
    document.querySelector(".editor-cursor")?.remove();
    cursor = press = null;
  }

  function send(action, target) {
    const here = cursor && cursor.target === target ? cursor : null;
    const command = { action, target, sent: performance.now() };
    if (here) Object.assign(command, { x: here.x, key: here.handle?.key });
    window.dash_clientside.set_props("beats-command", { data: command });
    unanswered = true;
    resume = find(target) === document.activeElement ? { target, x: here?.x } : null;
    clear();
  }

  // From the keyboard, a new mark goes halfway to the next one unless the cursor has been moved off its mark.
  function add(editor) {
    if (cursor?.target === editor.dataset.target && cursor.handle && !isMoved()) {
      const next = handlesOf(editor).find(({ x }) => x > cursor.x);
      place(editor, (cursor.x + (next?.x ?? axisOf(editor).range[1])) / 2, null);
    }
    send("add", editor.dataset.target);
  }

  function select(editor, direction) {
    const from = cursor?.target === editor.dataset.target ? (cursor.handle ?? cursor).x : -direction * Infinity;
    const ahead = handlesOf(editor).filter(({ x }) => (x - from) * direction > 0);
    const handle = ahead.at(direction > 0 ? 0 : -1);
    if (handle) place(editor, handle.x, handle);
  }

  function nudge(editor, direction) {
    const [low, high] = axisOf(editor).range;
    const { x, handle } = cursor?.target === editor.dataset.target ? cursor : { x: (low + high) / 2, handle: null };
    place(editor, x + direction * editor.dataset.step, handle);
  }

  const surface = (event) => {
    const editor = event.target.closest?.(".editor");
    return axisOf(editor) && !event.target.closest(".save") ? editor : null;
  };

  document.addEventListener("pointerdown", (event) => {
    const editor = surface(event);
    if (!editor || event.button) return;
    const x = locate(editor, event);
    const handle = grab(editor, x);
    press = { editor, clientX: event.clientX, dragged: false, offset: handle ? handle.x - x : 0 };
    place(editor, handle?.x ?? x, handle);
    editor.setPointerCapture(event.pointerId);
  });

  document.addEventListener("pointermove", (event) => {
    const editor = press?.editor ?? surface(event);
    if (!editor) return;
    const x = locate(editor, event);
    if (!press) return editor.classList.toggle("over-mark", Boolean(grab(editor, x)));
    press.dragged ||= Math.abs(event.clientX - press.clientX) >= DRAG_PX;
    if (press.dragged) place(editor, x + press.offset, cursor.handle);
  });

  document.addEventListener("pointerup", () => {
    if (press?.dragged && isMoved()) send("move", cursor.target);
    press = null;
  });
  document.addEventListener("pointercancel", clear);

  document.addEventListener("dblclick", (event) => {
    if (surface(event) && cursor && !cursor.handle) send("add", cursor.target);
  });

  document.addEventListener("click", (event) => {
    const button = event.target.closest?.("[data-edit]");
    const editor = button?.closest(".editing")?.querySelector(".editor");
    if (editor && button.dataset.edit === "add") add(editor);
    else if (button) send(button.dataset.edit, editor?.dataset.target);
  });

  document.addEventListener("keydown", (event) => {
    const editor = surface(event);
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) {
      const typing = event.target.closest?.("input[type=number], input[type=text], textarea");
      if (event.key !== "z" || event.altKey || typing || !find("beat")) return;
      send("undo", editor?.dataset.target);
    } else if (!editor) return;
    else if (direction) (event.shiftKey ? nudge : select)(editor, direction);
    else if (event.key === "Enter" && isMoved()) send("move", editor.dataset.target);
    else if (["a", "A", "Insert"].includes(event.key)) add(editor);
    else if (["Delete", "Backspace"].includes(event.key)) send("delete", editor.dataset.target);
    else if (event.key === "Escape") clear();
    else return;
    event.preventDefault();
  });

  // A figure that is drawn anew loses its cursor. After an edit, the keyboard carries on from where it was.
  new MutationObserver((changes) => {
    const redrawn = (target) => changes.some((change) => change.target.contains(find(target)));
    if (cursor && (!find(cursor.target) || redrawn(cursor.target))) clear();
    const editor = resume && find(resume.target);
    if (!editor || !redrawn(resume.target) || editor.closest("[data-dash-is-loading]")) return;
    const { target, x } = resume;
    resume = null;
    requestAnimationFrame(() => {
      const fresh = find(target);
      if (document.activeElement === document.body) fresh?.focus({ preventScroll: true });
      if (x !== undefined && !cursor) cursor = { target, x, handle: null };
    });
  }).observe(document.body, { subtree: true, attributeFilter: ["data-dash-is-loading"] });
  window.addEventListener("resize", clear);

  // A command that failed is dropped, or a page that is drawn anew would find it in the store.
  document.addEventListener("callback-failed", () => {
    if (unanswered && find("beat")) window.dash_clientside.set_props("beats-command", { data: null });
    unanswered = false;
  });
})();
