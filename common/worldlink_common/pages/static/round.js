// A round's page. The part of its address after # holds the whole view, so that it can be shared.
"use strict";

const state = () => new URLSearchParams(location.hash.slice(1));

function addressWith(changes) {
  const next = state();
  for (const [key, value] of Object.entries(changes)) value ? next.set(key, value) : next.delete(key);
  return `#${next}`;
}

// Small changes of view do not fill the browser's history.
function adjust(changes) {
  history.replaceState(null, "", addressWith(changes));
  show();
}

// --- Finding a country

const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

function matching(typed) {
  const wanted = plain(typed);
  const nameOf = (code) => plain(viewer.names[code]);
  const tests = [
    (code) => wanted === nameOf(code),
    (code) => wanted === plain(code),
    (code) => viewer.spellings[code]?.map(plain).includes(wanted),
    (code) => nameOf(code).startsWith(wanted),
    (code) => nameOf(code).includes(wanted),
    (code) => viewer.spellings[code]?.some((name) => plain(name).includes(wanted)),
  ];
  const found = tests.map((test) => Object.keys(viewer.names).filter(test));
  return found.find((codes) => codes.length) ?? [];
}

const finder = byId("find");
function find() {
  const codes = matching(finder.value);
  if (codes.length === 1) {
    finder.value = "";
    location.hash = addressWith({ country: codes[0] });
    return;
  }
  const names = codes.slice(0, 5).map((code) => viewer.names[code]).join(", ");
  const elsewhere = "ROW" in viewer.names ? ` It may be part of '${viewer.names.ROW}'.` : "";
  finder.setCustomValidity(codes.length ? `Choose one: ${names}.` : `This round has no country or group of that name.${elsewhere}`);
  finder.reportValidity();
}
finder.form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (finder.value.trim()) find();
});
finder.addEventListener("input", ({ inputType }) => {
  finder.setCustomValidity("");
  if (inputType === "insertReplacementText") find();
});

// --- The map

const layers = byId("layers") ? embedded("layers") : [];
const SHADES = ["#7f3b08", "#c8690c", "#f7b35c", "#fde6c4", "#dbe9f4", "#92c0de", "#3d8cc0", "#08457e"];

function fill(select, choices, chosen) {
  select.replaceChildren(...choices.map(([value, text]) => element("option", { value }, text)));
  select.value = chosen;
}

function showMap() {
  const layer = layers.find(({ key }) => key === state().get("measure")) ?? layers[0];
  const period = [state().get("period"), byId("map").dataset.period, layer.periods[0]].find((own) => layer.periods.includes(own));
  fill(byId("map-measure"), layers.map(({ key, title }) => [key, title]), layer.key);
  fill(byId("map-period"), layer.periods.map((own) => [own, own]), period);
  byId("map-title").textContent = `${layer.title}, ${period}`;
  for (const shape of all("#map [data-node]")) {
    const value = layer.values[shape.dataset.node]?.[layer.periods.indexOf(period)] ?? null;
    const text = formatted(value, layer.decimals);
    const shade = /[1-9]/.test(text) ? SHADES[layer.edges.filter((edge) => value >= edge).length] : "#fff";
    shape.style.fill = value === null ? "" : shade;
    shape.firstElementChild.textContent = `${viewer.names[shape.dataset.node]}: ${text || "n/a"}`;
  }
  byId("map-key").replaceChildren(...SHADES.map((shade, place) => {
    const swatch = element("span", {}, element("small", {}, String(layer.edges[place] ?? "")));
    swatch.style.background = shade;
    return swatch;
  }));
}

if (layers.length) {
  byId("map-measure").addEventListener("change", ({ target }) => adjust({ measure: target.value }));
  byId("map-period").addEventListener("change", ({ target }) => adjust({ period: target.value }));
  byId("map").addEventListener("click", ({ target }) => {
    if (target.dataset.node) location.hash = addressWith({ country: target.dataset.node });
  });
}

// --- The tables of every country

function showGroup() {
  const group = state().get("group") ?? "";
  const members = Object.hasOwn(viewer.members, group) ? new Set([group, ...viewer.members[group]]) : null;
  if (byId("group")) byId("group").value = members ? group : "";
  for (const row of all("#everyone tr[data-node]")) row.hidden = Boolean(members) && !members.has(row.dataset.node);
  if (members) document.querySelector("#everyone details").open = true;
}
byId("group")?.addEventListener("change", ({ target }) => adjust({ group: target.value }));

// --- Which page shows

const pages = new Map(Object.entries(viewer.pages ?? {}));
async function pageFor(code) {
  if (!pages.has(code)) {
    const asked = new URLSearchParams(location.search);
    asked.set("country", code);
    pages.set(code, await call("GET", `${location.pathname}/country?${asked}`));
  }
  return pages.get(code);
}

const roundTitle = document.title;
let shownCountry = null;

async function show() {
  const address = location.hash;
  const asked = state().get("country");
  const code = Object.hasOwn(viewer.names, asked) ? asked : null;
  const view = Object.hasOwn(viewer.views, state().get("view")) ? state().get("view") : viewer.view;
  if (code) byId("overview").hidden = true;
  const page = code && await pageFor(code).catch((error) => complain(error.message));
  if (address !== location.hash) return;
  byId("overview").hidden = Boolean(page);
  byId("country").hidden = !page;
  document.title = page ? `${page.name} · ${roundTitle}` : roundTitle;
  byId("back").href = addressWith({ country: null });
  if (page) {
    all("#views input").forEach((choice) => { choice.checked = choice.value === view; });
    showCountry(page, view);
  } else {
    if (layers.length) showMap();
    showGroup();
  }
  if (code !== shownCountry) {
    scrollTo(0, 0);
    (page ? byId("country-name") : document.querySelector("h1")).focus({ preventScroll: true });
    if (!page) drawTheRest();
  }
  shownCountry = code;
}

byId("views").addEventListener("change", ({ target }) => adjust({ view: target.value }));
document.addEventListener("click", ({ target }) => {
  if (target.matches("a[data-country]")) target.href = addressWith({ country: target.dataset.country });
});
addEventListener("hashchange", show);
show();
