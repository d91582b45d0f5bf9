// Sorting, filters and tabs. Every page can be read without them.
"use strict";

const collator = new Intl.Collator("en", { numeric: true });

function sortKey(cell) {
  const value = cell.dataset.value;
  if (value === undefined) return (cell.firstChild?.textContent ?? "").trim();
  return value === "" ? null : Number(value);
}

function sortBy(table, column, order) {
  const sign = order === "ascending" ? 1 : -1;
  const body = table.tBodies[0];
  const rows = [...body.rows].map((row) => [sortKey(row.cells[column]), row]);
  rows.sort(([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b));
  });
  body.append(...rows.map(([, row]) => row));
  for (const header of table.tHead.rows[0].cells) {
    if (header.cellIndex === column) header.setAttribute("aria-sort", order);
    else header.removeAttribute("aria-sort");
  }
}

function makeSortable(table) {
  for (const header of table.tHead.rows[0].cells) {
    if ("unsorted" in header.dataset) continue;
    const button = document.createElement("button");
    button.type = "button";
    button.append(...header.childNodes);
    header.append(button);
    button.addEventListener("click", () => {
      const reversed = { ascending: "descending", descending: "ascending" };
      const order = reversed[header.getAttribute("aria-sort")] ?? header.dataset.first ?? "ascending";
      sortBy(table, header.cellIndex, order);
    });
  }
}

function makeFilterable(board) {
  const filters = board.querySelector(".filters");
  if (!filters) return;
  const menus = [...filters.querySelectorAll("select")];
  const views = [...board.querySelectorAll("template")];
  const shown = board.querySelector(".shown");
  const update = () => {
    const sorted = shown.querySelector("th[aria-sort]");
    if (sorted) board.sorting = [sorted.cellIndex, sorted.getAttribute("aria-sort")];
    const view = views.find((one) => menus.every((menu) => one.dataset[menu.name] === menu.value));
    shown.replaceChildren((view ?? views.at(-1)).content.cloneNode(true));
    const table = shown.querySelector("table");
    board.querySelector("[role=status]").textContent = shown.querySelector("caption, p").textContent;
    if (!table) return;
    makeSortable(table);
    if (board.sorting) sortBy(table, ...board.sorting);
  };
  filters.addEventListener("change", update);
  filters.hidden = false;
}

function makeTabs(group) {
  const panels = [...group.children];
  if (panels.length < 2) return;
  const bar = document.createElement("div");
  bar.className = "tabs";
  const show = (chosen) =>
    panels.forEach((panel, index) => {
      panel.hidden = index !== chosen;
      bar.children[index].setAttribute("aria-pressed", index === chosen);
    });
  panels.forEach((panel, index) => {
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = panel.dataset.tab;
    button.addEventListener("click", () => show(index));
    bar.append(button);
  });
  group.prepend(bar);
  show(0);
}

document.querySelectorAll("table[data-sortable]").forEach(makeSortable);
document.querySelectorAll(".board-table").forEach(makeFilterable);
document.querySelectorAll(".switch").forEach(makeTabs);
