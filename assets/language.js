// A sentence of SCRIPT_TEXTS in components/html_pages.py, which the page brings already translated, with its values.
window.say = (code, values = {}) =>
  JSON.parse(document.body.dataset.texts)[code].replace(/\{(\w+)\}/g, (field, name) => values[name]);
