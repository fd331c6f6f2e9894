// Going back to a view shows it at once, as it was left, while its figures are drawn again underneath.
(() => {
  const KEPT = 12;
  const LONGEST_MS = 4000;
  const previews = new Map(); // by address: a copy of the page's main part, and the width it was drawn at
  let shown = null;
  let styles = null;

  const key = ({ pathname, search }) => `${pathname}?${[...new URLSearchParams(search)].sort().join("&")}`;
  const isOnScreen = (element) => {
    const { top, bottom } = element.getBoundingClientRect();
    return top < innerHeight && bottom > 0;
  };
  const find = (selector) => [...document.querySelectorAll(selector)].filter(isOnScreen);
  const isDrawn = (path) =>
    document.querySelector(".view-link.current")?.pathname === path &&
    !find("main .pending, main [data-dash-is-loading]").length &&
    find(".dash-graph").every((graph) => graph.querySelector(".main-svg"));

  function copy(main) {
    const clone = main.cloneNode(true);
    const pairs = (tag) => [...main.querySelectorAll(tag)].map((x, k) => [x, clone.querySelectorAll(tag)[k]]);
    for (const [select, twin] of pairs("select")) twin.value = select.value;
    for (const [canvas, twin] of pairs("canvas")) {
      if (!canvas.width || !canvas.height || !isOnScreen(canvas)) continue;
      // WebGL keeps a picture only until it is shown.
      canvas.closest(".js-plotly-plot")?._fullLayout.scene?._scene?.glplot?.redraw();
      twin.getContext("2d").drawImage(canvas, 0, 0);
    }
    return clone;
  }

  function keep() {
    if (shown || !isDrawn(location.pathname)) return;
    previews.delete(key(location));
    previews.set(key(location), { main: copy(document.querySelector("main")), width: innerWidth });
    if (previews.size > KEPT) previews.delete(previews.keys().next().value);
  }

  function hide() {
    shown?.remove();
    shown = null;
  }

  function show(address) {
    hide();
    const { main, width } = previews.get(key(address)) ?? {};
    if (width !== innerWidth) return;
    if (!styles) {
      styles = new CSSStyleSheet();
      styles.replaceSync([...document.styleSheets].flatMap((x) => [...x.cssRules].map((y) => y.cssText)).join("\n"));
    }
    // In a closed, inert tree, the copy is a picture only: no script, key or screen reader can reach it.
    const host = Object.assign(document.createElement("div"), { className: "preview", inert: true });
    host.style.top = `${document.querySelector("main").offsetTop}px`;
    const root = host.attachShadow({ mode: "closed" });
    root.adoptedStyleSheets = [styles];
    root.append(main);
    document.body.append((shown = host));
    const until = performance.now() + LONGEST_MS;
    const { pathname } = address;
    const watch = () => shown === host && (isDrawn(pathname) || performance.now() > until ? hide() : setTimeout(watch, 50));
    watch();
  }

  addEventListener(
    "click",
    ({ target, ctrlKey, metaKey, shiftKey, altKey }) => {
      const tab = target.closest?.("a.view-link:not(.current)");
      if (!tab || ctrlKey || metaKey || shiftKey || altKey) return hide();
      keep();
      show(tab);
    },
    true,
  );
  addEventListener("popstate", hide);

  window.dash_clientside ??= {};
  // An edit or a correction outdates every copy.
  window.dash_clientside.latido = { ...window.dash_clientside.latido, forgetPreviews: () => void previews.clear() };
})();
