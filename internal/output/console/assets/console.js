// Pages are whole without this script. It adds readings under the pointer, the
// replay of AS paths, and the refresh of a live front page.
"use strict";

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const FRAME_MS = 180;

/** @param {number} seconds since 1970 @returns {string} */
function instant(seconds) {
  const t = new Date(seconds * 1000);
  return `${t.getUTCDate()} ${MONTHS[t.getUTCMonth()]} ${t.getUTCFullYear()}, ${t.toISOString().slice(11, 19)} UTC`;
}

/** @param {HTMLElement} chart @param {MouseEvent} event @returns {number} the time under the pointer */
function timeAt(chart, event) {
  const box = chart.querySelector(".plot").getBoundingClientRect();
  const from = Number(chart.dataset.from), to = Number(chart.dataset.to);
  return from + (to - from) * Math.min(Math.max((event.clientX - box.left) / box.width, 0), 1);
}

/** @param {HTMLElement} chart */
function followPointer(chart) {
  const output = chart.querySelector("output"), plot = chart.querySelector(".plot");
  const from = Number(chart.dataset.from), step = Number(chart.dataset.step);
  const readings = chart.dataset.readings.split(" ").map((pair) => pair.split(":").map(Number));
  plot.addEventListener("pointermove", (event) => {
    const offset = timeAt(chart, event) - from;
    const [start, value] = readings.findLast(([t]) => t <= offset) ?? [];
    const known = value !== undefined && (step === 0 || offset < start + step);
    output.textContent = known ? `${value.toLocaleString("en")} at ${instant(from + (step ? start : offset))}` : "";
  });
  plot.addEventListener("pointerleave", () => (output.textContent = ""));
}

/** @param {HTMLElement} player */
function replay(player) {
  /** @type {{time: string, routed: number, misled: number, classes: Object<string, string>}[]} */
  const frames = JSON.parse(player.dataset.frames);
  const times = frames.map((frame) => Date.parse(frame.time) / 1000);
  const slider = player.querySelector("input"), button = player.querySelector("button"), chart = player.querySelector(".chart");
  let timer = 0;

  /** @param {number} index */
  function show(index) {
    const classes = Object.assign({}, ...frames.slice(0, index + 1).map((frame) => frame.classes));
    for (const graph of player.querySelectorAll(".graph")) {
      graph.querySelectorAll(".edges > path, .nodes > g").forEach((part, i) => part.setAttribute("class", classes[i]));
    }
    slider.value = String(index);
    slider.setAttribute("aria-valuetext", instant(times[index]));
    player.querySelector(".status time").textContent = instant(times[index]);
    player.querySelector(".routed").textContent = String(frames[index].routed);
    player.querySelector(".misled").textContent = String(frames[index].misled);
    if (chart) {
      const from = Number(chart.dataset.from), to = Number(chart.dataset.to);
      const x = `${Math.min((100 * (times[index] - from)) / (to - from), 100)}%`;
      for (const end of ["x1", "x2"]) chart.querySelector(".cursor").setAttribute(end, x);
    }
  }

  function pause() {
    clearInterval(timer);
    timer = 0;
    button.textContent = "Play";
  }

  function play() {
    if (slider.value === slider.max) show(0);
    button.textContent = "Pause";
    timer = setInterval(() => {
      show(slider.valueAsNumber + 1);
      if (slider.value === slider.max) pause();
    }, Math.max(FRAME_MS, Math.min(4000 / frames.length, 1000)));
  }

  button.addEventListener("click", () => (timer ? pause() : play()));
  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
  chart?.querySelector(".plot").addEventListener("click", (event) => {
    const time = timeAt(chart, event);
    pause();
    show(Math.max(times.findLastIndex((t) => t <= time), 0));
  });
}

document.querySelectorAll(".chart").forEach(followPointer);
document.querySelectorAll(".player").forEach(replay);
document.querySelector(".datasets select")?.addEventListener("change", (event) => event.target.form.submit());

if (document.body.dataset.refresh) {
  setInterval(() => {
    if (!document.hidden && !document.activeElement.matches("input, select")) location.reload();
  }, 1000 * Number(document.body.dataset.refresh));
}
