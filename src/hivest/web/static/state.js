// What the user has chosen. It lasts as long as the tab, and is sent whole with every check and fit.

const LANGUAGES = ["en", "fr", "pt", "es"];
const KEY = `hivest ${location.pathname}`;

const asked = [new URLSearchParams(location.search).get("language"), ...navigator.languages];

export const state = {
  language: asked.map((own) => own?.slice(0, 2)).find((own) => LANGUAGES.includes(own)) ?? "en",
  step: "files",
  draft: "",
  method: "", // as the user chose it; until then the server takes the best
  choices: {}, // by method
  chosenFor: [], // the files that there were when the choices last changed
  example: "", // if the files are one
  fitted: "", // the choices of the last fit, which its run has kept
  cleared: 0, // counts the times that choices were put back, so that their fields are drawn anew
  name: "",
  awaited: [], // fits that this tab started
  run: "",
  view: "report",
  compared: null, // null for the fit before
  ...JSON.parse(sessionStorage.getItem(KEY) ?? "{}"),
};

/** What the server last said. */
export const known = { words: {}, offers: null, review: null, runs: [], fits: [] };

export function save() {
  try {
    sessionStorage.setItem(KEY, JSON.stringify(state));
  } catch {
    sessionStorage.removeItem(KEY); // too large: a reload then starts afresh, and not from older edits
  }
}

export const filesInUse = () => (known.review?.files ?? []).filter((own) => own.role).map((own) => own.name);

/** Those of the method on the screen. To change them is to choose that method. */
export function choices(toChange = false) {
  const method = known.review?.method ?? "";
  if (toChange) Object.assign(state, { method, chosenFor: filesInUse() });
  return (state.choices[method] ??= { texts: {}, edits: {} });
}

export const say = (word, values = {}) =>
  (known.words[word] ?? "").replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);

const events = new EventTarget();
export const on = (name, listener) => events.addEventListener(name, (event) => listener(event.detail));
export const emit = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));
