// Building the page. Text only ever becomes text nodes, so no user's text can become markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  made.append(...present(children));
  for (const [name, value] of Object.entries(properties)) {
    if (value === undefined) continue;
    if (/^(aria-|data-|role$|list$|for$)/.test(name)) made.setAttribute(name, value);
    else made[name] = value;
  }
  return made;
}

export const button = (id, text, onclick, more = {}) =>
  element("button", { id, type: "button", onclick, ...more }, text);

export const menu = (properties, options) =>
  element("select", properties, options.map(([value, label]) => element("option", { value }, label)));

export const note = (text) => text && element("p", { className: "quiet" }, text);

/** Replace the content. The keyboard stays where it was, and what was unfolded stays so. */
export function fill(box, ...children) {
  const focused = box.contains(document.activeElement) ? document.activeElement : null;
  const unfolded = [...box.querySelectorAll("details[id]")].map((own) => [own.id, own.open]);
  box.replaceChildren(...present(children));
  for (const [id, open] of unfolded) if (byId(id)) byId(id).open = open;
  const again = focused?.id && byId(focused.id);
  if (!again) return;
  again.focus({ preventScroll: true });
  if (focused.selectionStart != null) again.setSelectionRange?.(focused.selectionStart, focused.selectionEnd);
}

const shown = new WeakMap();

/** Whether what a box is drawn from has changed since this was last asked. */
export function changed(box, ...sources) {
  const signature = JSON.stringify([document.documentElement.lang, sources]);
  if (shown.get(box) === signature) return false;
  shown.set(box, signature);
  return true;
}
