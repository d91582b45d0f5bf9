// Sorting, filters and tabs. Every page can be read without them.
// The address holds what is chosen: a control writes to it, and the page is drawn from it.
"use strict";

const collator = new Intl.Collator("en", { numeric: true });
const redraws = [];

function chosen(name) {
  return new URLSearchParams(location.search).get(name);
}

function choose(choices) {
  const address = new URL(location);
  for (const [name, value] of Object.entries(choices)) {
    if (value) address.searchParams.set(name, value);
    else address.searchParams.delete(name);
  }
  history.pushState(null, "", address);
  redraws.forEach((redraw) => redraw());
}

function follow(redraw) {
  redraws.push(redraw);
  window.addEventListener("popstate", redraw);
  redraw();
}

function sortKey(cell) {
  const value = cell.dataset.value;
  if (value === undefined) return (cell.firstChild?.textContent ?? "").trim();
  return value === "" ? null : Number(value);
}

function sortBy(table, sorted, order) {
  const sign = order === "ascending" ? 1 : -1;
  const rows = table.rowsAsWritten.map((row) => [sortKey(row.cells[sorted.cellIndex]), row]);
  rows.sort(([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b));
  });
  table.tBodies[0].append(...rows.map(([, row]) => row));
}

// Returns the function that sorts it as the address says. `suffix` tells a page's tables apart.
function makeSortable(table, suffix) {
  const headers = [...table.tHead.rows[0].cells].filter((header) => !("unsorted" in header.dataset));
  const usual = headers.find((header) => header.hasAttribute("aria-sort"));
  const usualOrder = usual?.getAttribute("aria-sort");
  table.rowsAsWritten = [...table.tBodies[0].rows];
  for (const header of headers) {
    header.dataset.key = header.firstChild.textContent.toLowerCase().match(/[\p{L}\d]+/gu)?.join("-");
    const button = document.createElement("button");
    button.type = "button";
    button.append(...header.childNodes);
    header.append(button);
    button.addEventListener("click", () => {
      const reversed = { ascending: "descending", descending: "ascending" };
      const order = reversed[header.getAttribute("aria-sort")] ?? header.dataset.first ?? "ascending";
      choose({ [`sort${suffix}`]: header.dataset.key, [`order${suffix}`]: order });
    });
  }
  let drawn = "";
  return () => {
    const asked = headers.find((header) => header.dataset.key === chosen(`sort${suffix}`));
    const order = chosen(`order${suffix}`) === "descending" ? "descending" : "ascending";
    const wanted = asked ? `${asked.cellIndex} ${order}` : "";
    if (wanted === drawn) return;
    drawn = wanted;
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    (asked ?? usual)?.setAttribute("aria-sort", asked ? order : usualOrder);
    if (!asked) return table.tBodies[0].append(...table.rowsAsWritten);
    sortBy(table, asked, order);
    reveal(asked);
  };
}

function reveal(header) {
  const scroller = header.closest(".scroll");
  if (!scroller || header.matches(".name")) return;
  const [box, frame] = [header, scroller].map((element) => element.getBoundingClientRect());
  const names = scroller.querySelector(".name")?.offsetWidth ?? 0;
  if (box.right > frame.right || box.left < frame.left + names) {
    scroller.scrollLeft += box.left - frame.left - names - 1;
  }
}

// The names stay put while the rest scrolls. A number that they would cut is hidden whole.
function pinNames(scroller) {
  const table = scroller.querySelector("table");
  const name = table?.tHead?.querySelector(".name");
  if (!name) return;
  const update = () => {
    const [frame, edge] = [scroller.getBoundingClientRect().left, name.getBoundingClientRect().right];
    for (const header of table.tHead.rows[0].cells) {
      const start = header.getBoundingClientRect().left + parseFloat(getComputedStyle(header).paddingLeft);
      const cut = header !== name && start < (header.cellIndex < name.cellIndex ? frame : edge);
      if (cut === header.classList.contains("cut")) continue;
      for (const row of table.rows) row.cells[header.cellIndex]?.classList.toggle("cut", cut);
    }
    scroller.style.scrollPaddingLeft = `${name.offsetWidth}px`;
  };
  scroller.classList.add("pinned");
  scroller.addEventListener("scroll", update, { passive: true });
  new ResizeObserver(update).observe(scroller);
}

function makeBoard(board, suffix) {
  const filters = board.querySelector(".filters");
  const menus = [...board.querySelectorAll(".filters select")];
  const views = [...board.querySelectorAll("template")];
  const shown = board.querySelector(".shown");
  const precedes = (node) => node.compareDocumentPosition(board) & Node.DOCUMENT_POSITION_FOLLOWING;
  const headline = [...document.querySelectorAll(".verdict")].findLast(precedes);
  const isGroup = (study) => study?.startsWith("by:");
  let current = views[0];
  let sort = null;

  function prepare() {
    shown.querySelectorAll(".scroll").forEach(pinNames);
    const table = shown.querySelector("table");
    sort = table && makeSortable(table, suffix);
  }

  function show(view) {
    const scrolled = shown.querySelector(".scroll")?.scrollLeft ?? 0;
    const content = view.content.cloneNode(true);
    const verdict = content.querySelector(".verdict");
    verdict.remove();
    headline?.replaceChildren(...verdict.childNodes);
    shown.replaceChildren(content);
    prepare();
    shown.querySelector(".scroll")?.scrollTo(scrolled, 0);
    board.querySelector("[role=status]").textContent = shown.querySelector("caption, p").textContent;
  }

  prepare();
  follow(() => {
    const wanted = { ...views[0]?.dataset };
    for (const menu of menus) {
      // A named column's groups do not combine with sizes.
      menu.disabled = menu.name === "size" && isGroup(wanted.study);
      menu.value = menu.disabled ? "" : chosen(menu.name + suffix);
      if (menu.selectedIndex < 0) menu.selectedIndex = 0;
      wanted[menu.name] = menu.value;
    }
    const matches = (one) => menus.every((menu) => one.dataset[menu.name] === menu.value);
    const view = views.find(matches) ?? views.at(-1);
    if (view !== current) show((current = view));
    sort?.();
    if (views[0]?.dataset.cases) followFilters(wanted, view.dataset.cases, shown);
  });
  if (!filters) return;
  filters.addEventListener("change", ({ target }) => choose({ [target.name + suffix]: target.value }));
  filters.hidden = false;
}

// The rest of a board's page: its sections and figures for the region, and the chosen cases.
function followFilters({ region, study, size }, cases, shown) {
  for (const section of document.querySelectorAll(".by-region")) {
    const parts = [...section.querySelectorAll("[data-of-region]")];
    parts.forEach((part) => (part.hidden = parts.length > 1 && part.dataset.ofRegion !== region));
  }
  const someCases = Boolean(study || size);
  const someRegion = Boolean(region && document.querySelector("select[name=region]"));
  for (const story of document.querySelectorAll(".story:has(.switch)")) {
    const hasRegion = story.querySelector(".switch").showRegion(someRegion ? region : "");
    const note = story.querySelector(".unfiltered");
    note.hidden = !someCases && (hasRegion || !someRegion);
    note.textContent = hasRegion ? `Of all cases in ${region}: only the region's filter applies.`
      : "Of the whole board: the filters do not apply.";
  }
  const section = document.getElementById("chosen-cases");
  if (!section) return;
  section.hidden = !someCases || !cases;
  if (section.hidden) return;
  section.scores ??= JSON.parse(section.querySelector("script").textContent);
  const has = (index) => parseInt(cases[index >> 2], 16) & (8 >> (index & 3));
  const tables = section.scores.regions.filter(([name]) => !region || name === region).map(([, rows]) => rows);
  const rows = [...shown.querySelectorAll("tbody th > :first-child")].map(({ textContent: name }) => {
    const own = tables.map((table) => table[section.scores.entries.indexOf(name)]);
    const means = own[0].map((_, index) => own.reduce((sum, row) => sum + row[index], 0) / own.length);
    return [name, means.filter((_, index) => has(index))];
  });
  drawStrips(section.querySelector("figure"), rows, shown.querySelector("caption").textContent);
}

function drawStrips(figure, rows, caption) {
  const { label, unit } = figure.dataset;
  const highest = Math.max(...rows.map(([, values]) => values.reduce((a, b) => Math.max(a, b))));
  const step = 10 ** Math.floor(Math.log10(highest || 1));
  const end = unit ? Math.ceil((highest || 1) / step) * step : 1;
  const make = (tag, ...children) => {
    const element = document.createElement(tag);
    element.append(...children);
    return element;
  };
  const strip = (values) => {
    const xs = values.map((value) => (100 * value) / end);
    const sorted = xs.toSorted((a, b) => a - b);
    const [low, median, high] = [0.25, 0.5, 0.75].map((share) => {
      const place = share * (sorted.length - 1);
      return sorted[Math.floor(place)] * (1 - (place % 1)) + sorted[Math.ceil(place)] * (place % 1);
    });
    const dots = xs.map((x, index) => `M${x} ${2.5 + 5 * ((0.5 + index * 0.618) % 1)}h0`).join("");
    const box = xs.length < 5 ? "" : `M${low} 1H${high}V9H${low}ZM${median} 1V9`;
    const cell = make("div");
    cell.innerHTML = `<svg viewBox="0 0 100 10" preserveAspectRatio="none" aria-hidden="true">
      <path class="axis" d="M0 0V10M50 0V10M100 0V10"/><path class="box" d="${box}"/><path class="dots" d="${dots}"/></svg>`;
    return cell;
  };
  const ticks = make("small", ...[0, end / 2, end].map((tick) => make("span", String(Number(tick.toPrecision(3))))));
  const title = make("figcaption", `${label}${unit && ` (${unit})`} · ${caption}`);
  figure.replaceChildren(title, ...rows.flatMap(([name, values]) => [make("b", name), strip(values)]), ticks);
}

function makeTabs(group) {
  const panels = [...group.children];
  const bar = document.createElement("div");
  bar.className = "tabs";
  const show = (shown) =>
    panels.forEach((panel, index) => {
      panel.hidden = panel !== shown;
      bar.children[index].setAttribute("aria-pressed", panel === shown);
    });
  for (const panel of panels) {
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = panel.dataset.tab;
    button.addEventListener("click", () => show(panel));
    bar.append(button);
  }
  // Offers that region's figures alone, and says whether it has any.
  group.showRegion = (region) => {
    const own = panels.filter((panel) => region && panel.dataset.ofRegion === region);
    const offered = own.length ? own : panels;
    const kind = (panel) => panel.dataset.tab.replace(panel.dataset.ofRegion, "");
    const open = panels.find((panel) => !panel.hidden);
    panels.forEach((panel, index) => (bar.children[index].hidden = !offered.includes(panel)));
    bar.hidden = offered.length < 2;
    show(offered.includes(open) ? open : (offered.find((one) => kind(one) === kind(open)) ?? offered[0]));
    return own.length > 0;
  };
  group.prepend(bar);
  group.showRegion("");
}

const suffixOf = (number) => (number ? `-${number + 1}` : "");
const outsideBoards = (selector) =>
  [...document.querySelectorAll(selector)].filter((element) => !element.closest(".board-table"));
const boards = document.querySelectorAll(".board-table");
document.querySelectorAll(".switch").forEach(makeTabs);
boards.forEach((board, number) => makeBoard(board, suffixOf(number)));
outsideBoards(".scroll").forEach(pinNames);
outsideBoards("table[data-sortable]").forEach((table, number) =>
  follow(makeSortable(table, suffixOf(boards.length + number))),
);
