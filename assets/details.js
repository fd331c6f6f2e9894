/* The length and heart rate that the sampling rate being typed would give: a wrong one shows in the heart rate. */
window.dash_clientside ??= {};
window.dash_clientside.details = {
  describeRate(typed, samples, beatsPerSample) {
    const rate = Number(String(typed).replace(/,(?!\d{3}$)/, "."));
    if (!(rate > 0) || !(samples > 0)) return "";
    const seconds = samples / rate;
    const length = seconds < 120 ? `${seconds.toFixed(1)} s` : seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
    const bpm = Math.round(60 * rate * beatsPerSample);
    return say(beatsPerSample > 0 ? "rate_gives_pace" : "rate_gives_length", { rate, length, bpm });
  },
};

// Undo takes the place of "Correct it", where the second half of a double click would press it.
document.addEventListener("click", (event) => event.detail > 1 && event.target.id === "swap-arms" && event.stopPropagation(), true);
