// From the user's disk, or from an example, to the server's copy of the files.

import { check, filesChanged, filled } from "./checking.js";
import { byId } from "./dom.js";
import { Refusal, action, ask, complain } from "./server.js";
import { choices, emit, filesInUse, known, say, state } from "./state.js";

let given = []; // names and handles, by which the browser can read a file from the disk again
let last = Promise.resolve();

/** The server sorts one batch at a time. */
const inTurn = (work) => (last = last.catch(() => {}).then(work));

const isHidden = (path) => /(^|\/)([.~]|__MACOSX\/|(thumbs\.db|desktop\.ini)$)/i.test(path);

export async function needDraft() {
  state.draft ||= (await ask("POST", "draft")).draft;
}

export function forget() {
  Object.assign(state, { draft: "", method: "", choices: {}, chosenFor: [], example: "", name: "" });
  [given, known.review] = [[], null];
}

/** Those that no saved run has. The server's count would miss typed rows that have a flaw. */
export const hasEdits = () => Object.keys(choices().edits).length > 0 && JSON.stringify(choices()) !== state.fitted;

export async function startAgain() {
  if (state.draft) await ask("DELETE", "draft");
  forget();
}

async function send(files, tell) {
  await needDraft();
  const problems = [];
  for (const [name, file] of files) {
    tell(say("sending", { name }));
    try {
      if (file.size > known.mostBytes) throw new Refusal([say("too_large", { name })]);
      await file.slice(0, 1).arrayBuffer().catch(() => {
        throw new Refusal([say("unreadable", { name })]);
      });
      await ask("PUT", "file", { name }, file);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      problems.push(...error.problems);
    }
  }
  complain([...new Set(problems)]);
  tell(say("checking"));
  await ask("POST", "arrived");
}

/** A survey or a year that was typed for one country must not slip into the fit of the next. */
export async function confirmChoices(overwritten = []) {
  const isSame = (name) => filesInUse().includes(name) && !overwritten.includes(name);
  if (state.chosenFor.every(isSame)) return;
  state.chosenFor = filesInUse();
  if (Object.keys(filled()).length && confirm(say("keep_edits"))) return;
  Object.assign(state, { method: "", choices: {}, cleared: state.cleared + 1 });
  await check();
}

const receive = (listFiles) =>
  action(async (event, tell) => {
    const files = (await listFiles(event)).filter(([path]) => !isHidden(path));
    if (!files.length) return;
    emit("go", "files");
    const named = files.map(([path, file]) => [path.split("/").at(-1), file]);
    const overwritten = Object.keys(filled()).length ? filesInUse().filter((name) => named.some(([own]) => own === name)) : [];
    await inTurn(async () => {
      if (state.example) await startAgain(); // made-up data must never mix with the user's
      given.push(...named);
      await send(files, tell);
    }).finally(filesChanged);
    await confirmChoices(overwritten);
  });

export const example = (name) =>
  action(async () => {
    if (hasEdits() && !confirm(say("confirm_start"))) return;
    await inTurn(async () => {
      await startAgain();
      await needDraft();
      const { method, texts } = await ask("POST", "arrived", { example: name });
      Object.assign(state, { example: name, method, choices: { [method]: { texts, edits: {} } } });
    });
    await filesChanged();
    scrollTo(0, 0);
  });

/** A survey that came in a zip of other files has no handle of its own. */
const wanted = () => new Map(given.filter(([name]) => known.review.deleted.includes(name)));

export const canGiveAgain = () => Boolean(state.example) || known.review.deleted.every((name) => wanted().has(name));

export const giveAgain = action(async (event, tell) => {
  await inTurn(() => (state.example ? ask("POST", "arrived", { example: state.example }) : send(wanted(), tell)));
  await filesChanged();
});

async function filesIn(entry, path) {
  if (entry.isFile) return [[path, await new Promise((...ends) => entry.file(...ends))]];
  const [reader, found] = [entry.createReader(), []];
  for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length; ) {
    for (const own of some) if (!isHidden(own.name)) found.push(...(await filesIn(own, `${path}/${own.name}`)));
  }
  return found;
}

async function dropped({ dataTransfer }) {
  const items = [...dataTransfer.items].filter((item) => item.kind === "file");
  const lists = items.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? filesIn(entry, entry.name) : [[file.name, file]];
  });
  return (await Promise.all(lists)).flat();
}

function picked({ target }) {
  const files = [...target.files].map((file) => [file.webkitRelativePath || file.name, file]);
  target.value = ""; // or the same file, mended, could not be chosen again
  return files;
}

export function listenForFiles() {
  for (const kind of ["file", "folder"]) byId(`${kind}-input`).onchange = receive(picked);
  byId("choose-files").onclick = () => byId("file-input").click();
  byId("choose-folder").onclick = () => byId("folder-input").click();
  // Anywhere on the page, since a file that missed would replace it.
  for (const name of ["dragover", "dragleave", "drop"]) {
    addEventListener(name, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", name === "dragover");
      if (name === "drop") receive(dropped)(event);
    });
  }
}
