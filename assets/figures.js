// Saves any figure as PNG or SVG, and its numbers as CSV.
(() => {
  const ENTITIES = { "&lt;": "<", "&gt;": ">", "&amp;": "&", "&quot;": '"', "&#x27;": "'" };
  const plain = (text) => String(text ?? "").replace(/<[^>]*>/g, " ").replace(/\s+/g, " ").trim();
  const isList = (value) => Array.isArray(value) || ArrayBuffer.isView(value);

  function cell(value) {
    if (typeof value === "number") return Number.isFinite(value) ? String(Number(value.toPrecision(8))) : "";
    // A group's name is the user's text, and a spreadsheet would run one that begins like a formula.
    const text = plain(value).replace(/&[#\w]+;/g, (x) => ENTITIES[x] ?? x).replace(/^[=+\-@]/, "'$&");
    return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  }

  // Stacked plots often title one axis for all, so an untitled axis takes the title of another of its kind.
  function axisTitle(layout, trace, letter) {
    if (typeof layout.meta?.[letter] === "string") return layout.meta[letter];
    if (trace.scene) return layout[trace.scene]?.[`${letter}axis`]?.title?.text || letter;
    if (letter === "z") return (trace.colorbar ?? layout[trace.coloraxis]?.colorbar)?.title?.text || letter;
    const own = (trace[`${letter}axis`] ?? letter).replace(letter, `${letter}axis`);
    const names = [own, ...Object.keys(layout).filter((name) => name.startsWith(`${letter}axis`))];
    return names.map((name) => layout[name]?.title?.text).find((text) => text && text !== layout._dfltTitle[letter]) || letter;
  }

  function points(trace) {
    const along = (letter, k, j) => {
      const values = trace[letter];
      if (!isList(values)) return (trace[`${letter}0`] ?? 0) + k * (trace[`d${letter}`] ?? 1);
      return isList(values[0]) ? (letter === "x" ? values[j][k] : values[k][j]) : values[k];
    };
    if (isList(trace.z?.[0])) {
      return [...trace.z].flatMap((row, j) => [...row].map((z, i) => [along("x", i, j), along("y", j, i), z]));
    }
    const letters = isList(trace.z) ? ["x", "y", "z"] : ["x", "y"];
    const count = Math.max(...letters.map((letter) => trace[letter]?.length ?? 0));
    return Array.from({ length: count }, (_, k) => letters.map((letter) => along(letter, k)));
  }

  // One row for each point: its series, then a column for each quantity that some series has.
  function toCsv(plot) {
    const traces = plot._fullData.filter((trace) => trace.visible === true && trace.meta !== "decoration");
    const columns = [];
    const rows = traces.flatMap((trace) => {
      // An axis that only repeats the series' name adds nothing.
      const data = points(trace).map((point) => (point[1] === trace.name ? point.slice(0, 1) : point));
      const titles = ["x", "y", "z"].slice(0, data[0]?.length ?? 0).map((x) => plain(axisTitle(plot._fullLayout, trace, x)));
      if (trace.meta?.colour) {
        titles.push(trace.meta.colour);
        data.forEach((point, k) => point.push(trace.marker.color[k]));
      }
      const places = titles.map((title, k) => {
        if (!title) return null;
        const name = titles.indexOf(title) < k ? `${title} (${"xyz"[k]})` : title;
        return columns.includes(name) ? columns.indexOf(name) : columns.push(name) - 1;
      });
      return data.map((point) => {
        const row = [trace.name];
        point.forEach((value, k) => places[k] !== null && (row[places[k] + 1] = value));
        return row;
      });
    });
    const line = (row) => Array.from({ length: columns.length + 1 }, (_, k) => cell(row[k])).join(",");
    return `\ufeff${[["Series", ...columns], ...rows].map(line).join("\n")}\n`;
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-save]");
    const figure = button?.closest("figure");
    const plot = figure?.querySelector(".js-plotly-plot");
    if (!plot) return;
    const record = document.querySelector(".subject h1")?.textContent;
    const filename = [record, figure.dataset.name].filter(Boolean).join(" - ").replace(/[\\/:*?"<>|]/g, "_");
    const format = button.dataset.save;
    if (format !== "csv") {
      const { width, height } = plot._fullLayout;
      return window.Plotly.downloadImage(plot, { format, filename, width, height, scale: format === "png" ? 2 : 1 });
    }
    const href = URL.createObjectURL(new Blob([toCsv(plot)], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: `${filename}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
})();
