// Step 3: a few plain choices, and every other setting by its name.

import { check } from "./checking.js";
import { button, byId, changed, element, fill, menu, note } from "./dom.js";
import { choices, known, save, say, state } from "./state.js";

function field({ name, title, hint, options, default: placeholder }, isPlain) {
  const id = `setting-${name}`;
  const oninput = ({ target: { value } }) => {
    const { texts } = choices(true);
    if (value.trim()) texts[name] = value;
    else delete texts[name];
    save();
  };
  const value = choices().texts[name] ?? "";
  const shared = { id, value, oninput, onchange: check, "aria-describedby": hint ? `${id}-hint` : undefined };
  // A value that is no longer offered, such as another file's region, is shown, and is refused.
  const isStray = options && !options.some(([own]) => own === value);
  const control = options
    ? menu(shared, isStray ? [...options, [value, value]] : options)
    : element("input", { ...shared, placeholder, autocomplete: "off" });
  const code = element("code", {}, name);
  return element(
    "div",
    { className: "field" },
    element("label", { for: id }, isPlain && [title, " "], code),
    control,
    hint && element("small", { id: `${id}-hint`, className: "quiet" }, hint),
  );
}

function nameField() {
  const oninput = (event) => {
    state.name = event.target.value;
    save();
  };
  return element(
    "div",
    { className: "field" },
    element("label", { for: "run-name" }, say("run_name")),
    element("input", { id: "run-name", value: state.name, oninput, autocomplete: "off", "aria-describedby": "name-hint" }),
    element("small", { id: "name-hint", className: "quiet" }, say("name_hint")),
  );
}

async function reset() {
  choices(true).texts = {};
  state.cleared += 1;
  showSettings();
  await check();
  byId("run-name").focus();
}

/** So that a setting that is out of sight cannot be forgotten. */
export function changedSettings() {
  const { choices: plain = [], settings = [] } = known.review ?? {};
  return [...plain, ...settings].map((own) => own.name).filter((name) => name in choices().texts);
}

export function showSettings() {
  const { choices: plain = [], settings = [], method } = known.review ?? {};
  if (byId("settings").hidden) return;
  if (changed(byId("settings"), state.draft, state.cleared, method, plain, settings)) {
    const fields = (list, isPlain) => element("div", { className: "fields" }, list.map((own) => field(own, isPlain)));
    const summary = element("summary", {}, say("all_settings"));
    fill(
      byId("settings"),
      method && [
        element("div", { className: "fields" }, nameField()),
        element("h3", {}, say("choices")),
        note(say("on_choices")),
        fields(plain, true),
        element("details", { id: "all-settings" }, summary, note(say("on_settings")), fields(settings, false)),
        element("p", { id: "changed" }),
      ],
    );
  }
  if (!method) return;
  byId("run-name").value = state.name;
  const names = changedSettings();
  if (changed(byId("changed"), names)) {
    fill(byId("changed"), names.length > 0 && [say("changed", { names: names.join(", ") }), " ", button("reset", say("reset"), reset)]);
  }
}
