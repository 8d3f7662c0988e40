// The steps, the language, and the buttons that lead on.

import { check, filesChanged, showMessages } from "./checking.js";
import { button, byId, changed, element, fill } from "./dom.js";
import { showFiles } from "./files.js";
import { startFit, watch } from "./fits.js";
import { showPlots } from "./plots.js";
import { loadRuns, showRuns } from "./runs.js";
import { action, address, ask, busy, complain } from "./server.js";
import { changedSettings, showSettings } from "./settings.js";
import { showSheets } from "./sheets.js";
import { choices, known, on, save, say, state } from "./state.js";
import { hasEdits, listenForFiles, startAgain } from "./uploads.js";

const STEPS = ["files", "review", "fit", "read", "take"];

const anew = action(async () => {
  if (hasEdits() && !confirm(say("confirm_start"))) return;
  await startAgain();
  await filesChanged();
  go("files");
});

async function undo() {
  choices(true).edits = {};
  state.cleared += 1;
  showSheets();
  await check();
  byId("step-title").focus();
}

function showActions() {
  const { method, edits, sheets = [] } = known.review ?? {};
  const isEdited = Boolean(method) && Object.keys(choices().edits).length > 0;
  const isBegun = Boolean(state.draft);
  const names = changedSettings().join(", ");
  if (!changed(byId("actions"), state.step, method, edits, isEdited, isBegun, names, sheets.length, state.run)) return;
  const next = (step, className) => button("next", say("next", { step: say(step) }), () => go(step), { className });
  const start = method && button("start", say("start"), startFit, { className: "primary" });
  const count = isEdited && element("span", { id: "edit-count" }, say("edits", { n: edits }));
  const settings = names && element("span", { className: "quiet small" }, say("changed", { names }));
  const actions = {
    files: [count, isBegun && button("anew", say("start_again"), anew), method && next(sheets.length ? "review" : "fit", "primary")],
    review: [settings, count, isEdited && button("undo", say("undo"), undo), method && next("fit", ""), start],
    fit: [count, start],
    read: [state.run && next("take", "primary")],
  };
  fill(byId("actions"), actions[state.step]);
}

function show() {
  for (const part of document.querySelectorAll("[data-steps]")) {
    part.hidden = !part.dataset.steps.split(" ").includes(state.step);
  }
  if (changed(byId("steps"), state.step)) {
    const step = (name, at) =>
      button(`step-${name}`, [element("span", { className: "number" }, at + 1), " ", say(name)], () => go(name), {
        "aria-current": name === state.step ? "step" : false,
      });
    fill(byId("steps"), STEPS.map(step));
  }
  document.body.dataset.step = state.step;
  byId("step-title").textContent = say(state.step);
  for (const part of [showFiles, showMessages, showSheets, showSettings, showRuns, showActions, showPlots]) part();
}

function go(step) {
  const isNew = step !== state.step;
  state.step = step;
  if (isNew) complain([]);
  show();
  if (isNew) {
    byId("step-title").focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  save();
  if (["read", "take"].includes(step)) busy(say("working"), loadRuns);
  else check();
}

async function speak() {
  const { words, most_bytes, workspace } = await ask("GET", "words");
  Object.assign(known, { words, mostBytes: most_bytes, workspace, offers: null });
  document.documentElement.lang = byId("language").value = state.language;
  byId("model-made").hidden = state.language === "en";
  for (const part of document.querySelectorAll("[data-word]")) part.textContent = say(part.dataset.word);
  for (const part of document.querySelectorAll("[data-label]")) part.setAttribute("aria-label", say(part.dataset.label));
  show();
  await busy(say("working"), async () => {
    await watch();
    known.offers = await ask("GET", "offers");
    await check();
    go(state.step);
  });
}

on("show", show);
on("go", go);
on("runs", () => busy(say("working"), loadRuns));
on("open", (run) => {
  Object.assign(state, { run, compared: null });
  go("read");
});
byId("language").onchange = action((event) => {
  state.language = event.target.value;
  return speak();
});
addEventListener("pagehide", () => state.draft && fetch(address("leave"), { method: "POST", keepalive: true }));
addEventListener("resize", showPlots);
listenForFiles();
speak();
