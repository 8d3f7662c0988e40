// Starting a fit, and the list of those under way. They belong to the server, not to this tab.

import { check, filesChanged, isChecked, isChecking, problems } from "./checking.js";
import { button, byId, changed, element, fill, note } from "./dom.js";
import { Refusal, action, ask, complain, message, showBusy } from "./server.js";
import { choices, emit, known, save, say, state } from "./state.js";
import { forget } from "./uploads.js";

const [SOON, LATER] = [200, 1500]; // milliseconds between asking, with a fit under way and without
let timer;
let isStarting = false;
let isOffline = false;
let turn = 0;

const hasEnded = (fit) => !["waiting", "running"].includes(fit.state);

export const startFit = action(async () => {
  if (isStarting) return;
  isStarting = true;
  try {
    await check();
    if (!isChecked() || !known.review.method) return;
    if (problems().length) throw new Refusal(problems().map((own) => own.text));
    const { method, stamp } = known.review;
    const { fit } = await ask("POST", "fit", { files: stamp }, { method, choices: choices(true), name: state.name });
    // No earlier report is left on the screen, where it could be taken for the new one.
    Object.assign(state, { awaited: [...state.awaited, fit], name: "", run: "", compared: null });
    state.fitted = JSON.stringify(choices());
    emit("go", "read");
    await watch();
  } finally {
    isStarting = false;
  }
});

const dismiss = (fit) => ask("DELETE", "fit", { fit: fit.id }).then(watch);

function entry(fit) {
  const item = byId(fit.id) ?? byId("fit-list").appendChild(element("li", { id: fit.id }));
  const title = fit.name || known.offers?.methods[fit.method].title;
  const verdict = say(fit.cancelling && !hasEnded(fit) ? "cancelling" : fit.state);
  if (changed(item, title, verdict, fit.problems)) {
    const open = action(() => {
      emit("open", fit.name);
      return dismiss(fit);
    });
    item.dataset.state = fit.state;
    const status = item.querySelector("[role=status]") ?? element("span", { role: "status" });
    fill(
      item,
      element(
        "div",
        { className: "fit" },
        status,
        fit.state === "running" && [element("progress", { max: 1, "aria-label": title }), element("span", { className: "task quiet small" })],
        fit.state === "done" && button(`open-${fit.id}`, say("open"), open, { className: "primary" }),
        button(`stop-${fit.id}`, say(hasEnded(fit) ? "close" : "cancel"), action(() => dismiss(fit))),
      ),
      fit.problems.map((text) => message("problem", text)),
      fit.state === "running" && note(say("goes_on")),
    );
    fill(status, element("strong", {}, title), " · ", verdict);
  }
  if (fit.state !== "running") return;
  item.querySelector("progress").value = fit.share; // never the moving bar, which takes time from the fit
  const task = known.compiling ? say("compiling") : fit.task;
  item.querySelector(".task").textContent = [task, `${Math.round(fit.seconds)} s`].filter(Boolean).join(" · ");
}

function take(status) {
  const before = [known.fits.filter(hasEnded).map((fit) => fit.id), state.awaited].join();
  Object.assign(known, { fits: status.fits, compiling: status.compiling });
  const own = status.fits.findLast((fit) => fit.state === "done" && state.awaited.includes(fit.id));
  const isWatched = own && state.step === "read" && !state.run;
  // No run has kept the edits of a fit that failed or was cancelled.
  if (status.fits.some((fit) => hasEnded(fit) && fit.state !== "done" && state.awaited.includes(fit.id))) state.fitted = "";
  state.awaited = status.fits.filter((fit) => !hasEnded(fit) && state.awaited.includes(fit.id)).map((fit) => fit.id);
  const after = [status.fits.filter(hasEnded).map((fit) => fit.id), state.awaited].join();
  if (after !== before) save();
  const shown = status.fits.filter((fit) => !(isWatched && fit === own));
  for (const item of [...byId("fit-list").children]) if (!shown.some((fit) => fit.id === item.id)) item.remove();
  shown.forEach(entry);
  byId("fits").hidden = !shown.length;
  showBusy();
  if (isWatched) {
    emit("open", own.name);
    ask("DELETE", "fit", { fit: own.id }).catch(() => {});
  } else if (after !== before) emit("runs");
}

export async function watch() {
  clearTimeout(timer);
  const [own, draft, stamp] = [++turn, state.draft, known.review?.stamp];
  try {
    const status = await ask("GET", "status");
    if (own !== turn) return;
    if (isOffline) complain([]);
    isOffline = false;
    take(status);
    // The files change without this tab when a fit ends, or another tab with the same ones leaves.
    const isSame = draft && draft === state.draft && stamp === known.review?.stamp && !isChecking();
    if (isSame && status.files === null) forget();
    if (isSame && (status.files === null || (stamp && status.files !== stamp))) filesChanged();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (!isOffline) complain(error.problems);
    isOffline = true;
  } finally {
    if (own === turn) timer = setTimeout(watch, isOffline || known.fits.every(hasEnded) ? LATER : SOON);
  }
}
