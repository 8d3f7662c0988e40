// The data before any fit. Vega interprets its expressions here, since the page forbids eval.

import { byId, changed, element, fill } from "./dom.js";
import { emit, known, say, state } from "./state.js";

const OPTIONS = { renderer: "svg", actions: false, ast: true, defaultStyle: false, tooltip: { disableDefaultStyle: true } };
const areas = new Map(); // each figure's menu keeps its choice when the figure is drawn again
let drawn = [];
let turn = 0;

async function draw(chart, { name, specification }) {
  const copy = structuredClone(specification);
  const [area] = copy.params ?? [];
  if (area?.bind.options.includes(areas.get(name))) area.value = areas.get(name);
  copy.config.legend.columns = Math.max(1, Math.floor(chart.clientWidth / 200));
  const result = await window.vegaEmbed(chart, copy, OPTIONS);
  if (area) result.view.addSignalListener("area", (signal, value) => areas.set(name, value));
  result.view.addEventListener("click", (event, item) => {
    if (state.step === "review" && item?.mark.marktype === "symbol" && item.datum.id) emit("switch", item.datum);
  });
  return result;
}

export async function showPlots() {
  const [box, figures] = [byId("plots"), known.review?.figures ?? []];
  if (box.hidden || !changed(box, figures, box.clientWidth)) return;
  const own = ++turn;
  if (figures.length) await import("./vega.js");
  if (own !== turn) return;
  const charts = figures.map(({ caption }) => element("div", { className: "chart", role: "group", "aria-label": caption }));
  const frames = figures.map(({ caption }, at) => element("figure", {}, element("figcaption", {}, caption), charts[at]));
  box.style.minHeight = `${box.offsetHeight}px`; // or the tables below would jump
  for (const earlier of drawn) earlier.then((result) => result.finalize());
  fill(box, figures.length > 0 && [element("h3", {}, say("plots")), element("div", { className: "figures" }, frames)]);
  await Promise.all((drawn = figures.map((figure, at) => draw(charts[at], figure))));
  if (own === turn) box.style.minHeight = "";
}
