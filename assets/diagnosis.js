// One finding is open at a time. On the diagnosis page it becomes the "finding" control, which marks it on the trace.
document.addEventListener("click", (event) => {
  const finding = event.target.closest?.("summary")?.parentElement;
  if (!finding?.matches("details.finding")) return;
  for (const other of document.querySelectorAll("details.finding[open]")) {
    if (other !== finding) other.open = false;
  }
  if (finding.closest(".view-diagnosis")) {
    // The click comes before the browser toggles it.
    window.dash_clientside.set_props({ control: "finding" }, { value: finding.open ? "none" : finding.dataset.finding });
  }
});
