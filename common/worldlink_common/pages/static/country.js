// A country's page, drawn from the JSON that report/answer/country.py makes.
"use strict";

const viewer = embedded("viewer");
const formats = {};
const PERIODS_ON_PAPER = 14;

function formatted(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  formats[decimals] ??= new Intl.NumberFormat("en-US", { ...digits, signDisplay: "negative" });
  return value === null || value === undefined ? "" : formats[decimals].format(value);
}

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// A rate has no growth, and its difference is in units already.
function seenAs(item, view) {
  return item.views[view] ?? (view === "absolute" ? item.views.difference : null) ?? item.views.level;
}

// The forecast's lines and bands set out from the last value of history.
function figureOf(page, paths) {
  const { history, ...lines } = paths.lines;
  const last = history?.at(-1) ?? null;
  const x = last === null ? page.ahead : [page.past.at(-1), ...page.ahead];
  const joined = (values) => (last === null ? values : [last, ...values]);
  const marked = (style) => ({ ...style, mode: x.length > 12 ? "lines" : style.mode });
  const data = Object.entries(paths.bands ?? {}).flatMap(([name, edges]) =>
    edges.map((edge, side) => ({ ...viewer.band[side], name, x, y: joined(edge) })));
  for (const line of ["own", "baseline", "linked"].filter((name) => name in lines)) {
    data.push({ ...marked(viewer.styles[line]), x, y: joined(lines[line]) });
  }
  const layout = structuredClone(viewer.layout);
  if (history) {
    const start = history.findIndex((value) => value !== null);
    const past = page.past.slice(start);
    data.push({ ...marked(viewer.styles.history), x: past, y: history.slice(start) });
    Object.assign(layout.xaxis, { categoryorder: "array", categoryarray: [...past, ...page.ahead] });
  }
  if (!history && !("baseline" in lines) && !("own" in lines)) layout.yaxis.rangemode = "tozero";
  if (x.length > 12) layout.xaxis.nticks = 4;
  layout.showlegend = data.length > 1;
  return { data: structuredClone(data), layout };
}

function chartOf(title, caption, figure, className = "") {
  const chart = element("div", { className: "chart", role: "img", ariaLabel: `${title}. ${caption}` });
  chart.style.height = `${figure.layout.height}px`;
  drawWhenSeen(chart, figure);
  return element("figure", { className }, element("h3", {}, title), chart, element("figcaption", {}, caption));
}

// `blocks` have a title, which may be empty, and rows of a label and a cell for each period.
function tableOf(label, page, blocks) {
  const count = page.past.length + page.ahead.length;
  const whole = partOfTable(label, page, blocks, 0, count);
  if (count <= PERIODS_ON_PAPER) return whole;
  // Paper does not scroll, so it gets the table in parts.
  whole.classList.add("on-screen");
  const starts = Array.from({ length: Math.ceil(count / PERIODS_ON_PAPER) }, (_, part) => part * PERIODS_ON_PAPER);
  const parts = starts.map((start) => partOfTable(label, page, blocks, start, start + PERIODS_ON_PAPER));
  return element("div", {}, whole, element("div", { className: "on-paper" }, ...parts));
}

function partOfTable(label, page, blocks, start, end) {
  const periods = [...page.past, ...page.ahead];
  const hasValues = (place) => blocks.some(({ rows }) => rows.some(([, cells]) => cells[place]));
  const isFilled = periods.map((_, place) => start <= place && place < end && hasValues(place));
  const cellsOf = (tag, texts, properties) => texts
    .map((text, place) => element(tag, { className: place < page.past.length ? "number past" : "number", ...properties }, text))
    .filter((_, place) => isFilled[place]);
  const head = element("thead", {}, element("tr", {}, element("td"), ...cellsOf("th", periods, { scope: "col" })));
  const bodies = blocks.map(({ title, rows }) => element("tbody", {},
    ...(title ? [element("tr", { className: "block" }, element("th", { scope: "rowgroup", colSpan: 1 + isFilled.filter(Boolean).length }, element("span", {}, title)))] : []),
    ...rows.map(([name, cells]) => element("tr", {}, element("th", { scope: "row" }, sentence(name)), ...cellsOf("td", cells)))));
  return element("div", { className: "scroll", tabIndex: 0, role: "region", ariaLabel: label }, element("table", { className: "figures" }, head, ...bodies));
}

function rowOf(page, item, view) {
  const { unit, lines, decimals } = seenAs(item, view);
  const values = [...(lines.history ?? page.past.map(() => null)), ...(lines.linked ?? page.ahead.map(() => null))];
  return [`${item.name}, ${unit}`, values.map((value) => formatted(value, decimals))];
}

function remarksOn(page) {
  const remarks = [];
  if (page.members.length) remarks.push(`Members: ${page.members.map((code) => viewer.names[code] ?? code).join(", ")}.`);
  if (page.zero.length) remarks.push(`Zero throughout: ${page.zero.join("; ")}.`);
  if (page.omitted) remarks.push(`${page.omitted} more variables did not fit into this report. The workbook has them.`);
  return remarks.map((remark) => element("p", { className: "quiet" }, remark));
}

// On a narrow screen, the history alone would fill the view. The view starts with a whole column,
// as one that is half behind the labels would lose its minus signs.
function scrollToForecast(region) {
  const labels = region.querySelector("thead td").offsetWidth;
  const columns = all("thead th", region);
  const upToForecast = columns.slice(0, columns.findIndex((cell) => !cell.matches(".past")) + 1);
  const starts = upToForecast.map((cell) => cell.offsetLeft - labels);
  region.scrollLeft = starts.findLast((start) => start <= region.scrollWidth - region.clientWidth) ?? 0;
}

function showCountry(page, view) {
  byId("country-name").textContent = page.name;
  byId("country-measures").replaceChildren(
    ...(page.measures.length ? [tableOf("Main measures", page, page.measures)] : []),
    element("div", { className: "charts" }, ...(page.routes ? [chartOf(page.routes.title, page.routes.caption, structuredClone(page.routes), "wide")] : [])),
  );
  const isFlat = (item) => Object.values(seenAs(item, view).lines).flat().every((value) => Math.abs(value) < 1e-7) && !seenAs(item, view).bands;
  const charts = page.items.filter((item) => !isFlat(item)).map((item) => {
    const paths = seenAs(item, view);
    const bands = paths.bands ? " The bands hold 50% and 90%." : "";
    const title = item.name === item.code || page.members.length ? item.name : `${item.name} (${item.code})`;
    return chartOf(title, `${sentence(paths.unit)}.${bands}`, figureOf(page, paths));
  });
  byId("country-variables").replaceChildren(
    element("div", { className: "charts" }, ...charts),
    element("p", { className: "quiet" }, page.items.some(isFlat) ? `Not charted, as they are zero in this view: ${page.items.filter(isFlat).map(({ name }) => name).join("; ")}.` : ""),
    element("h2", {}, "The numbers"),
    tableOf("All variables", page, [{ rows: page.items.map((item) => rowOf(page, item, view)) }]),
    ...remarksOn(page),
  );
  all("#country .scroll").forEach(scrollToForecast);
  drawTheRest();
}
