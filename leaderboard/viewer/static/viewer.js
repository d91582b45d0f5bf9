// The viewer's page: its menus, its address, and the lists beside the screens.
"use strict";

const byId = (id) => document.getElementById(id);
const MENUS = ["board", "case", "entry", "beside", "region", "sequence", "overlay", "view"];
const KEPT_FILES = 12;
const main = document.querySelector("main");
const files = new Map();
const panes = [];
let catalog;
let chosen = {}; // What the address says.
let scene = null; // What is on screen.
let hasWebGL = true;
let turn = 0;
let addressTimer;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(background, kind = "") {
  const made = element("i", { className: `swatch ${kind}` });
  made.style.background = background;
  return made;
}

const millilitres = (ml) => `${ml.toFixed(ml && ml < 0.1 ? 3 : ml < 10 ? 2 : 1)} ml`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const applied = (rows, [x, y, z]) => rows.map((row) => row[0] * x + row[1] * y + row[2] * z + row[3]);

// A file's document, with its volume as `image`. One that cannot be had has an `error`.
function load(address, colours) {
  const loading = files.get(address) ?? new Promise((resolve) => {
    const script = element("script", { src: address });
    script.onload = script.onerror = () => {
      script.remove();
      if (!script.content) files.delete(address);
      resolve(script.content ?? { error: "A file could not be loaded. If bench view has ended, start it again." });
    };
    document.head.append(script);
  }).then(async ({ volume, ...rest }) => ({ ...rest, image: volume && hasWebGL && await unpacked(volume, colours) }));
  files.delete(address);
  files.set(address, loading);
  if (files.size > KEPT_FILES) files.delete(files.keys().next().value);
  return loading;
}

// Fills a menu from [value, label] pairs, and gives the position of the choice.
function offer(id, options, notes, usual = options[0]?.[0]) {
  const values = options.map(([value]) => value);
  const known = values.includes(chosen[id]);
  if (chosen[id] && !known && ["case", "entry", "beside", "region"].includes(id)) {
    notes.push(`There is no ${id === "beside" ? "entry" : id} “${chosen[id]}” here.`);
    delete chosen[id];
    delete chosen.at;
  }
  byId(id).replaceChildren(...options.map(([value, label]) => new Option(label ?? value, value)));
  byId(id).value = known ? chosen[id] : usual;
  byId(id).parentElement.hidden = options.length < 2 && id !== "case";
  return values.indexOf(byId(id).value);
}

function scoreOf(board, entry, region, number) {
  if (entry.failed[region].includes(number)) return "failed";
  const { label, unit } = board.metric;
  return `${label} ${entry.scores[region][number].toFixed(unit ? 1 : 3)} ${unit}`.trim();
}

// Makes the menus agree with the address, and says what they select.
function select(notes) {
  const boardNumber = offer("board", catalog.boards.map(({ title }, n) => [String(n), title]), notes);
  const board = catalog.boards[boardNumber];
  const names = board.entries.map(({ name }) => [name]);
  const entry = board.entries[offer("entry", names, notes)];
  const beside = board.entries[offer("beside", [["", "nothing"], ...names], notes) - 1];
  byId("beside").parentElement.hidden = names.length < 2;
  const region = offer("region", board.regions.map((name) => [name]), notes);
  const failed = new Set(entry.failed[region]);
  const merit = (n) => board.metric.direction * entry.scores[region][n];
  const order = [...board.cases.keys()].sort((a, b) => failed.has(b) - failed.has(a) || merit(a) - merit(b));
  const labelled = (n) => [board.cases[n].name, `${board.cases[n].name} · ${scoreOf(board, entry, region, n)}`];
  const place = offer("case", order.map(labelled), notes);
  const number = order[place];
  const { name, sequences, suited } = board.cases[number];
  chosen.case = name;
  byId("worse").disabled = place === 0;
  byId("better").disabled = place === order.length - 1;
  const sequence = offer("sequence", sequences.map((one) => [one, one.toUpperCase()]), notes, suited[region]);
  const entries = beside ? [entry, beside] : [entry];
  const maps = entries.some((one) => one.probabilities) ? [["probability", "Probability"]] : [];
  offer("overlay", [["errors", "Errors"], ...maps, ["none", "None"]], notes);
  offer("view", Object.entries(VIEWS).map(([key, { label }]) => [key, label]), notes);
  return { board, entries, region, number, sequence, folder: `${boardNumber}/${number}/` };
}

async function paneAt(position) {
  if (!panes[position]) {
    const figure = byId("pane").content.firstElementChild.cloneNode(true);
    byId("panes").append(figure);
    const pane = (panes[position] = { figure });
    pane.ready = Screen.on(figure.querySelector("canvas"), moved).then(
      (screen) => (pane.screen = screen),
      () => (hasWebGL = false),
    );
  }
  await panes[position].ready;
}

async function layerOf(entry, { folder, region }) {
  const name = `${entry.number}-${region}`;
  const loading = load(`${folder}errors-${name}.js`, errorColours(catalog.colours));
  let map = null;
  if (byId("overlay").value === "probability") {
    map = entry.probabilities
      ? await load(`${folder}probability-${name}.js`, PROBABILITY_COLOURS)
      : { error: "The run kept no probability maps." };
  }
  const errors = await loading;
  const image = byId("overlay").value === "none" ? null : (map ?? errors).image;
  return { entry, errors, map, image, picture: `${folder}picture-${name}.png` };
}

async function open() {
  const own = ++turn;
  main.ariaBusy = "true";
  const notes = [];
  const selected = select(notes);
  const { entries, folder, sequence } = selected;
  const [geometry, scan, layers] = await Promise.all([
    load(`${folder}geometry.js`),
    sequence < 0 ? { error: catalog.noScans } : load(`${folder}scan-${sequence}.js`),
    Promise.all(entries.map((entry) => layerOf(entry, selected))),
    ...entries.map((_, position) => paneAt(position)),
  ]);
  const background = hasWebGL && !geometry.error && (scan.image || await unpacked(geometry.blank));
  if (own !== turn) return;
  if (scan !== scene?.scan) [byId("black").value, byId("white").value] = [0, scan.white ?? 255];
  scene = { ...selected, geometry, scan, layers, background };
  describe([...notes, geometry.error, scan.error]);
  if (background) {
    const typed = chosen.at?.split(",").map(parseFloat);
    const { mistakes = [], middle = applied(geometry.toWorld, geometry.shape.map((n) => n / 2)) } = layers[0].errors;
    if (typed?.length === 3 && typed.every(Number.isFinite)) goTo(typed);
    else if (mistakes.length) document.querySelector("#mistakes button").click();
    else goTo(middle);
  }
  main.ariaBusy = "false";
}

function describe(notes) {
  const { board, number, layers, background } = scene;
  const { name, page } = board.cases[number];
  document.title = `${name} · ${board.title}`;
  byId("title").textContent = board.title;
  byId("credit").textContent = board.credit;
  byId("remarks").replaceChildren(...board.remarks.map((text) => element("p", { className: "note warn" }, text)));
  Object.assign(byId("page"), { hidden: !page, href: page ?? "" });
  if (!hasWebGL) {
    notes.push(`This browser has no WebGL 2, so there are only still pictures${page ? ": follow the link above" : ""}.`);
  }
  for (const { entry, errors, map } of layers) {
    const hidden = errors.hiddenMl && `${millilitres(errors.hiddenMl)} of false voxels outside the brain are not drawn.`;
    notes.push(...[errors.error, errors.note, map?.error, hidden].map((text) => text && `${entry.name}: ${text}`));
  }
  const said = [...new Set(notes.filter(Boolean))];
  byId("notes").replaceChildren(...said.map((text) => element("p", { className: "note warn" }, text)));
  byId("sliders").hidden = byId("geometry").hidden = !background;
  panes.forEach(({ figure }, position) => {
    figure.hidden = !layers[position];
    if (layers[position]) describePane(figure, layers[position], !hasWebGL && !page);
  });
  byId("mistakes").style.setProperty("--lists", layers.length);
  byId("mistakes").replaceChildren(...layers.flatMap(listOfMistakes));
}

function describePane(figure, { entry, errors, map, picture }, still) {
  const { board, region, number } = scene;
  figure.querySelector("b").textContent = entry.name;
  figure.querySelector(".muted").textContent = scoreOf(board, entry, region, number);
  figure.querySelector(".screen").hidden = !scene.background;
  const image = figure.querySelector("img");
  image.hidden = !still || Boolean(errors.error) || entry.failed[region].includes(number);
  if (!image.hidden) image.src = picture;
  const key = map?.image
    ? [["Probability ", String(LEAST_PROBABILITY), swatch(`linear-gradient(90deg, ${RAMP})`, "ramp"), "1"]]
    : Object.entries(errors.ml ?? {}).map(([kind, ml]) => [swatch(catalog.colours[kind]), `${kind} ${millilitres(ml)}`]);
  figure.querySelector(".legend").replaceChildren(...key.map((parts) => element("span", {}, ...parts)));
}

function listOfMistakes({ entry, errors: { mistakes } }) {
  if (!mistakes) return [];
  const items = mistakes.map(({ kind, ml, at }) => {
    const onclick = ({ currentTarget }) => {
      document.querySelector("#mistakes [aria-current]")?.removeAttribute("aria-current");
      currentTarget.ariaCurrent = "true";
      goTo(at);
    };
    const size = element("span", { className: "muted" }, millilitres(ml));
    const colour = swatch(catalog.colours[kind.split(" ")[0]]);
    return element("li", {}, element("button", { type: "button", onclick }, colour, `${kind} `, size));
  });
  const list = items.length ? element("ol", {}, ...items) : element("p", { className: "small" }, "None.");
  return [element("h2", {}, `Largest errors of ${entry.name}`), list];
}

function goTo(world) {
  if (scene?.background) moveTo(applied(scene.geometry.toVoxel, world), true);
}

function moveTo(voxel, intoView) {
  const { shape, spacing, toWorld, tilt } = scene.geometry;
  scene.voxel = voxel.map((index, axis) => clamp(Math.round(index), 0, shape[axis] - 1));
  const world = applied(toWorld, scene.voxel);
  const chances = scene.layers.filter(({ map }) => map?.image).map(({ map }) => map.image.getValue(...scene.voxel));
  byId("geometry").textContent = [
    `At ${world.map((mm, axis) => `${Math.abs(mm).toFixed(1)} ${["LR", "PA", "IS"][axis][+(mm >= 0)]}`).join(", ")} mm.`,
    chances.length ? `Probability ${chances.map((steps) => (steps / 255).toFixed(2)).join(" and ")}.` : "",
    `Voxels of ${spacing.map((mm) => +mm.toFixed(2)).join(" × ")} mm${tilt ? `, tilted by ${tilt}° as acquired` : ""}.`,
    "The patient's left is on the left.",
  ].join(" ");
  chosen.at = world.map((mm) => +mm.toFixed(2)).join(",");
  draw(intoView);
  // Browsers refuse to rewrite an address at the rate of a drag.
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => history.replaceState(null, "", address()), 150);
}

function moved(voxel) {
  const settled = scene?.voxel && main.ariaBusy === "false";
  if (settled && String(voxel) !== String(scene.voxel)) moveTo(voxel, false);
}

function draw(withZoom) {
  if (!scene?.voxel) return;
  const black = byId("black").valueAsNumber;
  const screens = scene.layers.map((_, position) => panes[position].screen);
  for (const { screen } of panes) screen?.lead([]);
  scene.layers.forEach(({ image }, position) => screens[position].show({
    images: [scene.background, image].filter(Boolean),
    range: [black, Math.max(byId("white").valueAsNumber, black + 1)],
    view: byId("view").value,
    opacity: byId("opacity").valueAsNumber,
    voxel: scene.voxel,
    zoom: withZoom && byId("zoom").valueAsNumber,
  }));
  for (const screen of screens) screen.lead(screens);
}

const address = () => `#${new URLSearchParams(chosen)}`.replaceAll("%2C", ",");

function choose(id, value) {
  clearTimeout(addressTimer);
  history.replaceState(null, "", address());
  if (id === "board") chosen = {};
  if (id === "case" || id === "region") delete chosen.at;
  if (id === "region") delete chosen.sequence;
  chosen[id] = value;
  history.pushState(null, "", address());
  open();
}

function step(id, by, around = true) {
  const { options, selectedIndex } = byId(id);
  const next = options[around ? (selectedIndex + by) % options.length : selectedIndex + by];
  if (next && !next.selected) choose(id, next.value);
}

function stepMistake(by) {
  const buttons = [...document.querySelectorAll("#mistakes button")];
  const button = buttons[clamp(buttons.findIndex((one) => one.ariaCurrent) + by, 0, buttons.length - 1)];
  button?.click();
  button?.scrollIntoView({ block: "nearest", container: "nearest" });
}

function zoomBy(steps) {
  byId("zoom").stepUp(steps);
  draw(true);
}

const nudge = (...by) => scene?.voxel && moveTo(scene.voxel.map((index, axis) => index + by[axis]), false);
const LETTERS = {
  n: () => step("case", 1, false),
  p: () => step("case", -1, false),
  e: (event) => stepMistake(event.shiftKey ? -1 : 1),
  s: () => step("sequence", 1),
  r: () => step("region", 1),
  o: () => step("overlay", 1),
  "+": () => zoomBy(2),
  "=": () => zoomBy(2),
  "-": () => zoomBy(-2),
};
const MOVES = {
  ArrowLeft: [-1, 0, 0], ArrowRight: [1, 0, 0], ArrowDown: [0, -1, 0], ArrowUp: [0, 1, 0],
  PageDown: [0, 0, -1], PageUp: [0, 0, 1],
};

function onKey(event) {
  if (event.target.matches("canvas")) event.stopPropagation(); // NiiVue has keys of its own.
  if (event.type === "keyup" || event.ctrlKey || event.metaKey || event.altKey) return;
  const letter = LETTERS[event.key.toLowerCase()];
  const move = !event.target.matches("select, input") && MOVES[event.key];
  if (letter || move) event.preventDefault();
  if (move) nudge(...move);
  letter?.(event);
}

function onWheel(event) {
  if (!event.ctrlKey) return;
  event.preventDefault();
  event.stopPropagation();
  zoomBy(-Math.sign(event.deltaY));
}

function followAddress() {
  clearTimeout(addressTimer);
  chosen = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  open();
}

load("catalog.js").then((loaded) => {
  catalog = loaded;
  for (const id of MENUS) byId(id).onchange = () => choose(id, byId(id).value);
  for (const id of ["zoom", "opacity", "black", "white"]) byId(id).oninput = () => draw(id === "zoom");
  byId("worse").onclick = LETTERS.p;
  byId("better").onclick = LETTERS.n;
  for (const type of ["keydown", "keyup"]) addEventListener(type, onKey, true);
  byId("panes").addEventListener("wheel", onWheel, { capture: true, passive: false });
  addEventListener("resize", () => draw(false));
  addEventListener("popstate", followAddress);
  followAddress();
});
