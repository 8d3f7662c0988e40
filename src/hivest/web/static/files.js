// Step 1: what the files are, and which methods they allow.

import { check, filesChanged, messages } from "./checking.js";
import { button, byId, changed, element, fill, menu, note } from "./dom.js";
import { action, ask } from "./server.js";
import { emit, known, say, state } from "./state.js";
import { canGiveAgain, confirmChoices, example, giveAgain, needDraft, startAgain } from "./uploads.js";

/** Beside its file, a message need not begin with the file's name. */
function withoutName(text, name) {
  const rest = text.startsWith(name) && /^\s?:\s(.*)/s.exec(text.slice(name.length));
  return rest ? rest[1] : text;
}

function fileEntry(file, at) {
  const { name, role } = file;
  const onchange = action(async ({ target: { value } }) => {
    await ask("PATCH", "file", { name, role: value }).finally(filesChanged);
    if (value) await confirmChoices(); // it may have taken another file's place
  });
  const remove = action(async () => {
    await ask("DELETE", "file", { name }).finally(filesChanged);
    byId("choose-files").focus({ preventScroll: true });
  });
  const roles = Object.entries(known.offers.roles).filter(([own]) => !file.is_personal || own === "people");
  const label = { "aria-label": say("role_of", { name }) };
  const found = [
    ...(role ? [] : file.problems.map((text) => ({ kind: "problem", text }))),
    ...(known.review.messages ?? []).filter((own) => own.file === name),
  ].map((own) => ({ ...own, text: withoutName(own.text, name) }));
  const isIdle = role && known.review.method && !file.is_taken;
  return element(
    "li",
    { "data-file": name },
    element(
      "div",
      { className: "file" },
      element("strong", {}, name),
      menu({ id: `role-${at}`, value: role, onchange, ...label }, [...roles, ["", say("unused")]]),
      button(`remove-${at}`, say("remove"), remove, { "aria-label": say("remove_file", { name }) }),
    ),
    note(file.about),
    note(isIdle ? say("not_taken") : !role && !found.length && say("unknown")),
    messages(`file-warnings-${at}`, found),
  );
}

function methodCard([name, { facts, is_ready }]) {
  const { title, needs } = known.offers.methods[name];
  const isChosen = name === known.review.method;
  const onchange = () => {
    state.method = name;
    check();
  };
  const radio = element("input", { type: "radio", name: "method", id: `method-${name}`, checked: isChosen, onchange });
  const verdict = is_ready ? ["ready", say("ready")] : ["stopped", say("not_ready")];
  return element(
    "label",
    { className: "card" },
    element("span", {}, radio, " ", element("strong", {}, title)),
    element("span", { className: `badge ${verdict[0]}` }, verdict[1]),
    element("span", { className: "quiet small" }, is_ready ? facts.join(" · ") : needs),
  );
}

function needsCard([name, method]) {
  const typed = action(async () => {
    if (state.example || known.review?.deleted.length) await startAgain();
    await needDraft();
    state.method = name;
    await check();
    emit("go", "review");
  });
  const examples = Object.entries(method.examples).map(([own, title]) =>
    button(`example-${own}`, say("example", { name: title }), example(own)),
  );
  return element(
    "li",
    { className: "card" },
    element("strong", {}, method.title),
    element("span", { className: "quiet" }, method.needs),
    element("span", { className: "buttons" }, examples, method.without_files && button(`type-${name}`, method.without_files, typed)),
  );
}

function showNeeds(isFolded) {
  if (!changed(byId("needs"), isFolded)) return;
  const content = [
    element("ul", { className: "cards" }, Object.entries(known.offers.methods).map(needsCard)),
    note(say("examples_note")),
  ];
  const folded = () => element("details", {}, element("summary", {}, say("needs")), content);
  fill(byId("needs"), isFolded ? folded() : [element("h3", {}, say("needs")), content]);
}

export function showFiles() {
  if (!known.offers) return;
  const { files = [], methods = {}, method = "", deleted = [], messages: found } = known.review ?? {};
  showNeeds(Boolean(method));
  byId("drop").classList.toggle("slim", files.length > 0);
  if (changed(byId("file-list"), files, found, method)) {
    const personal = files.some((file) => file.role === "people") && note(say("personal"));
    const list = element("ul", { className: "files" }, files.map(fileEntry));
    fill(byId("file-list"), files.length > 0 && [element("h3", {}, say("your_files")), personal, list]);
  }
  if (changed(byId("deleted"), deleted)) {
    const again = deleted.length > 0 && canGiveAgain() && button("give-again", say("again"), giveAgain);
    const text = say("deleted", { names: deleted.join(", ") });
    fill(byId("deleted"), deleted.length > 0 && element("p", { className: "message" }, text, " ", again));
  }
  if (changed(byId("methods"), methods, method, files.length, deleted, state.step)) {
    const cards = element("div", { className: "cards" }, Object.entries(methods).map(methodCard));
    const choice = element("fieldset", {}, element("legend", {}, say("methods")), cards);
    const none = files.length ? say("no_method") : state.step !== "files" && say("no_files");
    fill(byId("methods"), method ? choice : !deleted.length && none && element("p", { className: "message" }, none));
  }
}
