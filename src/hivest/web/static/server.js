// Asking the server, and showing what it refuses.

import { button, byId, element, fill } from "./dom.js";
import { known, say, state } from "./state.js";

export class Refusal extends Error {
  constructor(problems) {
    super(problems.join("\n"));
    this.problems = problems;
  }
}

/** Relative, so that it has the key. A list is a repeated value. */
export function address(path, query = {}) {
  const pairs = Object.entries({ language: state.language, draft: state.draft, ...query });
  return `${path}?${new URLSearchParams(pairs.flatMap(([name, own]) => [own].flat().map((one) => [name, one])))}`;
}

export async function ask(method, path, query, content) {
  const body = content === undefined || content instanceof Blob ? content : JSON.stringify(content);
  let response, answer;
  try {
    response = await fetch(address(path, query), { method, body });
    answer = await response.json();
  } catch {
    throw new Refusal([say("offline")]);
  }
  if (!response.ok) throw new Refusal(answer.problems);
  return answer;
}

export function message(kind, text) {
  const label = element("strong", {}, say(kind), " ");
  return element("p", { className: `message ${kind}` }, label, text);
}

export function complain(problems) {
  const close = problems.length > 0 && button("close-alert", say("close"), () => complain([]));
  fill(byId("alert"), problems.map((text) => message("problem", text)), close);
  if (close) byId("alert").scrollIntoView({ block: "nearest" });
}

const underWay = new Set();

export function showBusy() {
  const text = known.compiling && underWay.size ? say("compiling") : [...underWay].at(-1)?.text;
  byId("busy").textContent = text ?? "";
  document.body.classList.toggle("busy", underWay.size > 0);
}

/** Say what is being done, and why if it fails. `work` can change the words by its argument. */
export async function busy(text, work) {
  const task = { text };
  underWay.add(task);
  showBusy();
  try {
    return await work((later) => {
      task.text = later;
      showBusy();
    });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    complain(error.problems);
  } finally {
    underWay.delete(task);
    showBusy();
  }
}

/** For a click. */
export const action = (work) => (event) => {
  complain([]);
  return busy(say("working"), (tell) => work(event, tell));
};
