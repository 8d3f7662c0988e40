// Rows to add, typed or pasted. The cells stay text: the library reads them as it reads a file.

import { check } from "./checking.js";
import { button, byId, element, fill, note } from "./dom.js";
import { choices, known, save, say } from "./state.js";

const FIRST_ROW = 2; // as in a spreadsheet, where the headings are row 1, and so as in messages

/** As spreadsheets copy them: between tabs, and in quotation marks where a cell has a tab or a line. */
function pastedCells(text) {
  const rows = [[]];
  const cell = /(?:"((?:[^"]|"")*)"|([^\t\n]*))(\t|\n)/gy;
  for (const [, quoted, plain, end] of `${text.replace(/\r\n?/g, "\n").replace(/\n+$/, "")}\n`.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? plain).replace(/\s+/g, " ").trim());
    if (end === "\n") rows.push([]);
  }
  return rows.filter((row) => row.length);
}

const hasFigure = (row) => row.some((cell) => /^[-+(]?\d[\d\s.,%/()-]*$|^CY\d{4}/.test(cell));
const plain = (title) => title.replace(/\s+/g, " ").toLowerCase();

export function grid(sheet, edit) {
  const saved = choices().edits[sheet.name];
  const entries = new Map(sheet.entries.map((entry) => [entry.name, entry]));
  const header = [...new Set([...entries.keys(), ...(saved?.header ?? [])])];
  const rows = (saved?.rows ?? []).map((row) => header.map((name) => row[saved.header.indexOf(name)] ?? ""));
  const box = element("div", { className: "grid" });
  const titleOf = (name) => entries.get(name)?.title ?? name;
  const idOf = (row, column) => `cell-${sheet.name}-${row}-${column}`;

  function keep() {
    const filled = rows.slice(0, rows.findLastIndex((row) => row.some((cell) => cell?.trim())) + 1);
    const cells = filled.map((row) => header.map((name, at) => row[at] ?? ""));
    edit((own) => Object.assign(own, { header: cells.length ? [...header] : [], rows: cells }));
    save();
  }

  /** A heading that the table lacks becomes a new column, for the library to know or to refuse. */
  function columnFor(title) {
    const at = header.findIndex((name) => [name, titleOf(name)].map(plain).includes(plain(title)));
    return at >= 0 ? at : header.push(title) - 1;
  }

  function paste(event, row, column) {
    const pasted = pastedCells(event.clipboardData.getData("text/plain"));
    if (pasted.length === 1 && pasted[0].length === 1) return;
    event.preventDefault();
    const titles = pasted.length > 1 && !hasFigure(pasted[0]) && hasFigure(pasted[1]) && pasted.shift();
    const width = Math.max(...pasted.map((cells) => cells.length));
    const columns = [];
    for (let at = 0; at < width; at++) {
      const own = titles ? columnFor(titles[at] || `#${at + 1}`) : column + at;
      const isFree = own < header.length && !columns.includes(own);
      columns.push(isFree ? own : header.push(`#${header.length + 1}`) - 1);
    }
    pasted.forEach((cells, down) => cells.forEach((cell, at) => ((rows[row + down] ??= [])[columns[at]] = cell)));
    keep();
    draw();
    check();
  }

  function input(row, name, column) {
    const entry = entries.get(name);
    const oninput = (event) => {
      (rows[row] ??= [])[column] = event.target.value;
      keep();
      if (box.querySelector("tbody").rows.length === row + 1) box.querySelector("tbody").append(line(row + 1));
    };
    const onkeydown = (event) => {
      if (event.key === "Enter") byId(idOf(row + 1, 0))?.focus();
    };
    return element("input", {
      id: idOf(row, column),
      value: rows[row]?.[column] ?? "",
      placeholder: new Map(entry?.options).get(entry?.default) ?? entry?.default ?? "",
      list: entry?.options.length ? `options-${sheet.name}-${column}` : undefined,
      autocomplete: "off",
      "aria-label": say("cell", { name: titleOf(name), n: row + FIRST_ROW }),
      onpaste: (event) => paste(event, row, column),
      oninput,
      onkeydown,
    });
  }

  function line(row) {
    const remove = () => {
      rows.splice(row, 1);
      keep();
      draw();
      check();
    };
    const n = row + FIRST_ROW;
    const made = element(
      "tr",
      {},
      element("th", { scope: "row" }, n),
      header.map((name, column) => element("td", {}, input(row, name, column))),
      element("td", {}, button(`clear-${sheet.name}-${row}`, "×", remove, { "aria-label": say("remove_row", { n }) })),
    );
    // Not after each cell, or a row would be refused while it is half typed.
    made.addEventListener("focusout", (event) => made.contains(event.relatedTarget) || check());
    return made;
  }

  function draw() {
    const headings = header.map((name) => element("th", { scope: "col", title: name }, titleOf(name)));
    const head = element("thead", {}, element("tr", {}, element("td", {}, FIRST_ROW - 1), headings));
    const lines = Array.from({ length: rows.length + 1 }, (nothing, row) => line(row));
    fill(box, element("table", {}, head, element("tbody", {}, lines)));
  }

  const lists = sheet.entries.map(({ options }, column) =>
    element(
      "datalist",
      { id: `options-${sheet.name}-${column}` },
      options.map(([value, label]) => element("option", { value, label })),
    ),
  );
  draw();
  const summary = element("summary", { id: `add-${sheet.name}` }, say("add"));
  const open = rows.length > 0 || known.review.sheets.every((own) => !own.rows.length);
  return element("details", { open }, summary, note(say("on_adding")), box, lists);
}
