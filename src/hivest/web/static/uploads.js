// From the user's disk, or from an example, to the server's copy of the files.

import { check, filesChanged } from "./checking.js";
import { byId } from "./dom.js";
import { Refusal, action, ask, complain } from "./server.js";
import { choices, emit, known, say, state } from "./state.js";

let given = []; // ways to fetch the files again; the browser holds their handles, not their content
let last = Promise.resolve();

/** The server sorts one batch at a time. */
const inTurn = (work) => (last = last.catch(() => {}).then(work));

const isHidden = (path) => /(^|\/)([.~]|__MACOSX\/|(thumbs\.db|desktop\.ini)$)/i.test(path);

export async function needDraft() {
  state.draft ||= (await ask("POST", "draft")).draft;
}

export function forget() {
  Object.assign(state, { draft: "", method: "", choices: {}, name: "" });
  [given, known.review] = [[], null];
}

/** Those that no saved run has. */
export const hasEdits = () => known.review?.edits > 0 && JSON.stringify(choices()) !== state.fitted;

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

const receive = (listFiles) =>
  action(async (event, tell) => {
    const files = (await listFiles(event)).filter(([path]) => !isHidden(path));
    if (!files.length) return;
    emit("go", "files");
    given.push(...files.map(([path, file]) => ({ name: path.split("/").at(-1), file })));
    const used = (known.review?.files ?? []).filter((file) => file.is_taken).map((file) => file.name);
    await inTurn(() => send(files, tell)).finally(filesChanged);
    // A survey that was typed for one country must not slip into the fit of the next.
    const isReplaced = known.review?.files.some((file) => !file.role && used.includes(file.name));
    const isEdited = Object.values(state.choices).some((own) => Object.keys(own.edits).length);
    if (isReplaced && isEdited && !confirm(say("keep_edits"))) {
      Object.assign(state, { choices: {}, cleared: state.cleared + 1 });
      await check();
    }
  });

export const example = (name) =>
  action(async () => {
    if (hasEdits() && !confirm(say("confirm_start"))) return;
    await inTurn(async () => {
      await startAgain();
      await needDraft();
      const { method, texts } = await ask("POST", "arrived", { example: name });
      Object.assign(state, { method, choices: { [method]: { texts, edits: {} } } });
      given = [{ example: name }];
    });
    await filesChanged();
    emit("go", "files");
  });

const wanted = () => given.filter((own) => own.example || known.review.deleted.includes(own.name));

export const canGiveAgain = () => wanted().length > 0;

export const giveAgain = action(async (event, tell) => {
  const [first] = wanted();
  const files = new Map(wanted().map((own) => [own.name, own.file]));
  await inTurn(() => (first.example ? ask("POST", "arrived", { example: first.example }) : send(files, tell)));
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
