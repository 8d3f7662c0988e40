// Step 2: switching observations off and on, singly or by the group.

import { check, messages } from "./checking.js";
import { button, byId, changed, element, fill } from "./dom.js";
import { grid } from "./grid.js";
import { choices, known, on, say, state } from "./state.js";

const PAGE = 50; // groups, or rows where there are none
const FEW = 20; // rows, which are shown unfolded and need no search
const views = new Map(); // by sheet: what is searched for, unfolded and shown

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const isUsed = (sheet, row) => choices().edits[sheet.name]?.switched[row.id] ?? row.used;

/** Change a sheet's edit. One that comes to nothing is dropped. */
function edit(sheet, change) {
  const { edits } = choices(true);
  const own = (edits[sheet.name] ??= { switched: {}, header: [], rows: [] });
  change(own);
  if (!Object.keys(own.switched).length && !own.rows.length) delete edits[sheet.name];
}

function use(sheet, rows, used) {
  edit(sheet, ({ switched }) => {
    for (const row of rows) {
      if (used(row) === row.used) delete switched[row.id];
      else switched[row.id] = used(row);
    }
  });
  showRows(sheet);
  check();
}

function tick(sheet, id, name, rows) {
  const count = rows.filter((row) => isUsed(sheet, row)).length;
  // A site comes back as the file has it, without the years that the file leaves out.
  const usual = rows.length > 1 && rows.some((row) => row.used);
  const onchange = () => use(sheet, rows, (row) => !count && (row.used || !usual));
  const properties = { checked: count > 0, indeterminate: count > 0 && count < rows.length, onchange };
  return element("input", { type: "checkbox", id, "aria-label": say("use_row", { name }), ...properties });
}

const cellsOf = (cells) => cells.map((text) => element("td", {}, text));

function line(sheet, row) {
  const box = tick(sheet, `use-${sheet.name}-${row.id}`, row.cells.filter(Boolean).join(", "), [row]);
  return element("tr", { className: isUsed(sheet, row) ? "" : "off" }, element("td", {}, box), cellsOf(row.cells));
}

function group(sheet, [name, rows], at, isFew) {
  const { unfolded } = views.get(sheet.name);
  const isOpen = unfolded.get(name) ?? isFew;
  const toggle = () => {
    unfolded.set(name, !isOpen);
    showRows(sheet);
  };
  const n = rows.filter((row) => isUsed(sheet, row)).length;
  const title = element(
    "th",
    { colSpan: sheet.headings.length, scope: "rowgroup" },
    button(`unfold-${sheet.name}-${at}`, name, toggle, { className: "unfold", "aria-expanded": isOpen }),
    element("span", { className: "quiet small" }, say("in_use", { n, total: rows.length })),
  );
  const box = element("td", {}, tick(sheet, `group-${sheet.name}-${at}`, name, rows));
  return element("tbody", {}, element("tr", { className: "group" }, box, title), isOpen && rows.map((row) => line(sheet, row)));
}

function showRows(sheet) {
  const view = views.get(sheet.name);
  const words = folded(view.search).split(/\s+/).filter(Boolean);
  const matches = (text) => words.every((word) => text.includes(word));
  const rows = words.length ? sheet.rows.filter((row) => matches(folded(row.cells.join(" ")))) : sheet.rows;
  const groups = new Map();
  for (const row of rows) groups.get(row.group)?.push(row) ?? groups.set(row.group, [row]);
  const isFlat = groups.has("");
  const isFew = rows.length <= FEW || groups.size === 1;
  const bodies = isFlat
    ? element("tbody", {}, rows.slice(0, view.shown).map((row) => line(sheet, row)))
    : [...groups].slice(0, view.shown).map((own, at) => group(sheet, own, at, isFew));
  const added = sheet.added.map((cells) =>
    element("tr", { className: "added" }, element("td", {}, say("added")), cellsOf(cells)),
  );
  const more = () => {
    view.shown += 4 * PAGE;
    showRows(sheet);
  };
  const headings = [say("use"), ...sheet.headings].map((text) => element("th", { scope: "col" }, text));
  const head = element("thead", {}, element("tr", {}, headings));
  const box = byId(`rows-${sheet.name}`);
  box.hidden = !sheet.rows.length && !added.length;
  fill(
    box,
    element("table", {}, head, element("tbody", {}, added), bodies),
    (isFlat ? rows.length : groups.size) > view.shown && button(`more-${sheet.name}`, say("more"), more),
  );
}

const current = (name) => known.review.sheets.find((sheet) => sheet.name === name);

function section(sheet) {
  const { name } = sheet;
  if (!views.has(name)) views.set(name, { search: "", unfolded: new Map(), shown: PAGE });
  const oninput = (event) => {
    views.get(name).search = event.target.value;
    showRows(current(name));
  };
  const search = element("input", { type: "search", id: `search-${name}`, value: views.get(name).search, oninput });
  return element(
    "section",
    { id: `sheet-${name}`, "aria-labelledby": `title-${name}` },
    element("h3", { id: `title-${name}` }, sheet.title),
    sheet.rows.length > FEW && element("label", { className: "search" }, say("search"), " ", search),
    element("div", { id: `rows-${name}`, className: "rows" }),
    grid(sheet, (change) => edit(sheet, change)),
    element("div", { id: `messages-${name}`, "aria-live": "polite" }),
  );
}

/** The cells that the user types in are drawn only when they must be, so that typing is not upset. */
export function showSheets() {
  const { sheets = [], method = "", messages: found = [] } = known.review ?? {};
  byId("review-note").textContent = say(sheets.length ? "on_review" : method ? "nothing_to_edit" : "no_files");
  if (byId("sheets").hidden) return;
  const forms = sheets.map(({ name, entries, rows }) => [name, entries, rows.length]);
  if (changed(byId("sheets"), state.draft, state.cleared, method, forms)) {
    for (const { name, rows } of sheets) if (rows.length <= FEW) views.delete(name);
    fill(byId("sheets"), sheets.map(section));
  }
  for (const sheet of sheets) {
    const [own, box] = [found.filter((one) => one.sheet === sheet.name), byId(`messages-${sheet.name}`)];
    if (changed(byId(`rows-${sheet.name}`), sheet)) showRows(sheet);
    if (changed(box, own)) fill(box, messages(`warnings-${sheet.name}`, own));
  }
}

on("switch", ({ sheet: name, id }) => {
  const sheet = current(name);
  use(sheet, sheet.rows.filter((row) => row.id === id), (row) => !isUsed(sheet, row));
});
