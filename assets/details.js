/* What the sampling rate being typed would make of the recording: a wrong one shows in the heart rate. */
window.dash_clientside = window.dash_clientside ?? {};
window.dash_clientside.details = {
  describeRate(rate, samples, beatsPerSample) {
    if (!(rate > 0) || !(samples > 0)) return "";
    const seconds = samples / rate;
    const length = seconds < 120 ? `${seconds.toFixed(1)} s` : seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
    const pace = beatsPerSample > 0 ? `, and the heart beats ${Math.round(60 * rate * beatsPerSample)} times a minute` : "";
    return `At ${rate} Hz the recording lasts ${length}${pace}.`;
  },
};
