// Steps 4 and 5: the saved runs, their reports and comparisons, and what can be taken away.

import { filesChanged } from "./checking.js";
import { button, byId, changed, element, fill, note } from "./dom.js";
import { action, address, ask, busy, message } from "./server.js";
import { emit, filesInUse, known, save, say, state } from "./state.js";
import { hasEdits, startAgain } from "./uploads.js";

const chosen = () => known.runs.find((run) => run.name === state.run);
let turn = 0;

/** The others first, so that differences are those of this run from them. */
function comparedRuns() {
  const others = state.compared ?? [chosen().previous];
  return [...others.filter((name) => known.runs.some((run) => run.name === name)), state.run];
}

function change(changes) {
  Object.assign(state, changes);
  save();
  emit("show");
}

export async function loadRuns() {
  const own = ++turn;
  const runs = await ask("GET", "runs");
  if (own !== turn) return;
  known.runs = runs;
  const isLost = state.run ? !chosen() : !state.awaited.length && !known.fits.length;
  change(isLost ? { run: runs[0]?.name ?? "", compared: null } : {});
}

function about(run) {
  const when = new Date(1000 * run.time).toLocaleString(state.language, { dateStyle: "medium", timeStyle: "short" });
  const method = known.offers?.methods[run.method]?.title ?? run.method;
  return [method, when, run.edits > 0 && say("edits", { n: run.edits })].filter(Boolean).join(" · ");
}

const alarm = (run) => !run.converged && element("span", { className: "badge stopped" }, say("not_converged"));

function listEntry(run, at) {
  const text = [element("strong", {}, run.name), element("span", { className: "quiet small" }, about(run)), alarm(run)];
  const choose = () => change({ run: run.name, compared: null });
  return element("li", {}, button(`run-${at}`, text, choose, { "aria-current": run.name === state.run }));
}

const reopen = action(async () => {
  if (hasEdits() && !confirm(say("confirm_start"))) return;
  const { draft, method, choices } = await ask("POST", "draft", { run: state.run });
  await startAgain();
  Object.assign(state, { draft, method, choices: { [method]: choices }, fitted: JSON.stringify(choices) });
  await filesChanged();
  state.chosenFor = [...filesInUse(), ...(known.review?.deleted ?? [])];
  emit("go", known.review?.sheets?.length ? "review" : "files");
});

const rename = action(async () => {
  const name = prompt(say("run_name"), state.run)?.trim();
  if (!name) return;
  await ask("PATCH", "run", { run: state.run, name });
  state.run = name;
  await loadRuns();
});

const remove = action(async () => {
  if (!confirm(say("confirm_delete", { name: state.run }))) return;
  await ask("DELETE", "run", { run: state.run });
  await loadRuns();
});

const heading = (run) => [
  element(
    "div",
    { className: "spread" },
    element("h3", {}, run.name, " ", alarm(run)),
    element(
      "div",
      { className: "buttons" },
      run.command && button("reopen", say("reopen"), reopen),
      button("rename", say("rename"), rename),
      button("delete", say("delete"), remove),
    ),
  ),
  note(run.started_from && say("started_from", { name: run.started_from })),
];

const download = (kind, runs, notes) =>
  action(async () => {
    const made = await ask("POST", "download", { kind, run: runs() });
    if (notes) fill(notes, made.notes.map((text) => message("warning", text)));
    element("a", { href: address("download", { download: made.download }), download: "" }).click();
  });

function views(run, source) {
  const view = (name) => button(`view-${name}`, say(name), () => change({ view: name }), { "aria-pressed": state.view === name });
  const isComparing = state.view === "compare";
  const others = known.runs.filter((other) => other !== run).sort((a, b) => (b.name === run.previous) - (a.name === run.previous));
  const tick = ({ name }, at) => {
    const rest = comparedRuns().filter((own) => own !== name && own !== run.name);
    const onchange = (event) => change({ compared: event.target.checked ? [...rest, name] : rest });
    const box = element("input", { type: "checkbox", id: `compare-${at}`, checked: comparedRuns().includes(name), onchange });
    return element("label", {}, box, " ", name === run.previous ? say("last_fit", { name }) : name);
  };
  const legend = element("legend", {}, say("compare_with"));
  return [
    element(
      "div",
      { className: "spread" },
      element("div", { className: "views" }, view("report"), view("compare")),
      element(
        "div",
        { className: "buttons" },
        isComparing && button("save-comparison", say("save_comparison"), download("comparison", comparedRuns)),
        element("a", { id: "new-tab", href: source, target: "_blank", rel: "noopener" }, say("new_tab")),
      ),
    ),
    isComparing && others.length > 0 && element("fieldset", { className: "others" }, legend, others.map(tick)),
    isComparing && note(say("on_official")),
  ];
}

let endLoading = () => {};

function showFrame(run, source) {
  if (!changed(byId("frame"), source, run?.time)) return;
  endLoading();
  const frame = run && element("iframe", { title: say(state.view), sandbox: "allow-scripts allow-modals", src: source });
  fill(byId("frame"), frame);
  if (frame) busy(say("working"), () => new Promise((end) => (frame.onload = endLoading = end)));
}

function downloads(run) {
  const kinds = [
    { name: "workbook", title: say("workbook"), note: say("on_workbook") },
    { name: "report", title: say("report"), note: say("on_report") },
    ...(known.offers?.methods[run.method]?.exports ?? []),
    { name: "run", title: say("whole_run"), note: run.command && say("on_run") },
  ];
  const cards = kinds.map((kind) => {
    const notes = element("div", { "aria-live": "polite" });
    const get = button(`download-${kind.name}`, kind.title, download(kind.name, () => run.name, notes), { className: "primary" });
    return element("li", { className: "card" }, get, element("span", { className: "quiet" }, kind.note), notes);
  });
  const copy = async ({ target }) => {
    await navigator.clipboard.writeText(run.command);
    target.textContent = say("copied");
  };
  const command = () => [
    element("p", {}, say("on_command"), " ", run.deleted.length > 0 && say("add_back", { names: run.deleted.join(", ") })),
    element("pre", { id: "command" }, run.command),
    button("copy", say("copy"), copy),
  ];
  return [
    element("ul", { className: "cards" }, cards),
    element("h3", {}, say("command")),
    run.command ? command() : note(say("no_command")),
  ];
}

export function showRuns() {
  if (!["read", "take"].includes(state.step)) return;
  const run = chosen();
  if (changed(byId("run-list"), known.runs, state.run, Boolean(known.offers))) {
    const list = known.runs.length ? element("ul", {}, known.runs.map(listEntry)) : note(say("no_runs"));
    const where = element("p", { className: "quiet small" }, say("kept_in", { folder: known.workspace }));
    fill(byId("run-list"), element("h3", {}, say("runs")), list, where);
  }
  if (changed(byId("run-heading"), run, known.runs.length, state.awaited.length)) {
    fill(byId("run-heading"), run ? heading(run) : known.runs.length > 0 && !state.awaited.length && note(say("choose_run")));
  }
  if (changed(byId("downloads"), run, Boolean(known.offers))) fill(byId("downloads"), run && downloads(run));
  if (state.step !== "read") return;
  const query = run && (state.view === "compare" ? { run: comparedRuns(), compare: 1 } : { run: run.name });
  const source = run && address("report", { ...query, draft: "" });
  if (changed(byId("run-views"), known.runs, source)) fill(byId("run-views"), run && views(run, source));
  showFrame(run, source);
}
