// Keeping the server's review in step with the files and the choices, and showing its messages.

import { byId, changed, element, fill, note } from "./dom.js";
import { ask, busy, message } from "./server.js";
import { emit, known, save, say, state } from "./state.js";

const MOST_UNFOLDED = 2;
let checking = null;
let checked = ""; // the request that known.review answers
let version = 0; // of the files

const request = () =>
  JSON.stringify([version, state.draft, state.language, { method: state.method, choices: filled() }]);

/** By method, the choices that are not empty. */
export const filled = () =>
  Object.fromEntries(
    Object.entries(state.choices).filter(([, own]) => Object.keys({ ...own.texts, ...own.edits }).length),
  );

export const isChecked = () => checked === request();
export const isChecking = () => checking !== null;

/** Settles when the review is of what is on the screen now. One request is out at a time. */
export function check() {
  save();
  checking ??= busy(say("checking"), async () => {
    while (!isChecked()) {
      const sent = request();
      const review = state.draft ? await ask("POST", "review", {}, JSON.parse(sent).at(-1)) : null;
      if (sent !== request()) continue;
      [known.review, checked] = [review, sent];
      emit("show");
    }
  }).finally(() => {
    checking = null;
    if (!isChecked()) emit("show"); // it failed, and the user must still be able to start again
  });
  return checking;
}

export function filesChanged() {
  version += 1;
  return check();
}

export const problems = () => (known.review?.messages ?? []).filter((own) => own.kind === "problem");

/** Problems in full. Many warnings are folded, so that they do not hide them. */
export function messages(id, found) {
  const [stopping, warnings] = ["problem", "warning"].map((kind) =>
    found.filter((own) => own.kind === kind).map((own) => message(kind, own.text)),
  );
  const folded = () =>
    element("details", { id }, element("summary", {}, say("warnings", { n: warnings.length })), warnings);
  const namesOption = found.some((own) => own.kind === "problem" && /\s--[a-z]/.test(own.text));
  return [stopping, namesOption && note(say("on_options")), warnings.length > MOST_UNFOLDED ? folded() : warnings];
}

/** Those that this step does not show beside a file or a sheet. */
export function showMessages() {
  const isElsewhere = {
    files: (own) => own.file,
    review: (own) => own.sheet || (own.file && own.kind === "warning"),
  }[state.step];
  const found = (known.review?.messages ?? []).filter((own) => !isElsewhere?.(own));
  if (changed(byId("messages"), found)) fill(byId("messages"), messages("other-warnings", found));
}
