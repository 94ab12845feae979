// Draws a page from its JSON. Users' text only ever becomes text nodes, or escaped chart labels.
"use strict";

const PALETTE = ["#e4572e", "#2a9d8f", "#7b5ea7", "#f3b61f", "#1f5fbf", "#8d99ae", "#1d2433"];
const FIRST_VIEW_MS = 7 * 86400e3;
const MOST_COLUMNS_ON_A_PHONE = 4;
const PHONE = matchMedia("(max-width: 700px)");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function plain(words) {
  return typeof words === "string" ? words.replace(/&/g, "&amp;").replace(/</g, "&lt;") : words;
}

function plotlyTrace(trace, index, chart, time) {
  const colour = trace.colour || PALETTE[index % PALETTE.length];
  const below = trace.style === "area_below";
  const made = { name: plain(trace.name), y: trace.y.map((y) => (below && y ? -y : y)) };
  made.x = chart.x ? chart.x.map(plain) : time;
  made.hovertemplate = "%{y:,.3~f}";
  if (trace.style === "bars") return { ...made, type: "bar", marker: { color: colour } };
  made.mode = trace.style === "points" ? "lines+markers" : "lines";
  made.line = { color: colour, width: 1.7, dash: trace.style.startsWith("dashed") ? "dot" : "solid" };
  if (chart.x) return made;
  made.uid = `${trace.style}_${trace.name}`.replace(/\W/g, "_"); // A hidden trace stays hidden when others come.
  // A level belongs to the end of its step, and a flow lasts through the whole step.
  if (trace.style.endsWith("line")) return { ...made, x: time.slice(1) };
  made.y.push(made.y.at(-1));
  made.line.shape = "hv";
  if (trace.style === "shade") {
    const fill = { yaxis: "y2", fill: "tozeroy", fillcolor: `${colour}26`, hovertemplate: "%{y:.0%} of the step" };
    return { ...made, ...fill, y: made.y.map((y) => y ?? 0), line: { shape: "hv", width: 0 } };
  }
  if (!trace.style.startsWith("area")) {
    const points = made.y.flatMap((y, i) => (y === null && i ? [made.y[i - 1], y] : [y]).map((each) => [time[i], each]));
    return { ...made, x: points.map(([x]) => x), y: points.map(([, y]) => y) };
  }
  return { ...made, stackgroup: trace.style, fillcolor: colour, line: { ...made.line, width: 0 } };
}

// On a phone the legend takes a line for every two traces.
function heightOf(chart) {
  if (PHONE.matches) return (chart.x ? 260 : 205) + 20 * Math.ceil(chart.traces.length / 2);
  return chart.traces.length > 4 || chart.title === "Power" || chart.x ? 340 : 220;
}

// Plotly's traces and layout. A long period opens on its first week; `leads` gets a slider for the rest.
function figure(chart, page, leads) {
  const xaxis = { gridcolor: "#eef0f4", automargin: true, title: { text: plain(chart.x_title) } };
  if (!chart.x) {
    const [first, last] = [page.time[0], page.time.at(-1)].map((t) => new Date(t.replace(" ", "T") + "Z"));
    const end = last - first > 2 * FIRST_VIEW_MS ? new Date(+first + FIRST_VIEW_MS) : last;
    xaxis.range = [first, end].map((t) => t.toISOString().slice(0, 16));
    if (PHONE.matches) Object.assign(xaxis, { tickangle: 0, nticks: 4 });
    if (end < last && leads) xaxis.rangeslider = { thickness: 0.1 };
  }
  const layout = {
    height: heightOf(chart),
    margin: { l: PHONE.matches ? 46 : 62, r: 10, t: 30, b: 30 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger scrolls the page.
    font: { family: "system-ui, sans-serif", color: "#5b6478" },
    hovermode: "x unified",
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    uirevision: "kept",
    shapes: page.now ? [{ type: "line", x0: page.now, x1: page.now, yref: "paper", y0: 0, y1: 1, line: { width: 1 } }] : [],
    xaxis,
    yaxis: { title: { text: plain(chart.unit) }, gridcolor: "#eef0f4", rangemode: "tozero", fixedrange: true, automargin: true },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
  };
  return [chart.traces.map((trace, index) => plotlyTrace(trace, index, chart, page.time)), layout];
}

// `charts` are those along the page's time, and `charts.zoom` is the range that the reader chose.
function plotInto(plot, chart, page, charts) {
  const [traces, layout] = figure(chart, page, charts[0] === plot);
  plot.wholeRange = layout.xaxis.range;
  plot.style.height = `${layout.height}px`;
  if (!chart.x) layout.xaxis.range = [...(charts.zoom ?? plot.wholeRange)];
  return Plotly.react(plot, traces, layout, { responsive: true, displayModeBar: false, doubleClick: chart.x ? "reset" : "autosize" });
}

function drawChart(chart, page, charts) {
  const plot = element("div", "plot");
  plot.style.height = `${heightOf(chart)}px`;
  if (!chart.x) charts.push(plot);
  queueMicrotask(async () => {
    await plotInto(plot, chart, page, charts);
    if (!chart.x) plot.on("plotly_relayout", (change) => zoomTogether(plot, change, charts));
  });
  return element("section", "", element("h2", "", chart.title), plot);
}

function zoomTogether(moved, change, charts) {
  if (charts.following || !Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
  charts.zoom = change["xaxis.autorange"] ? null : [...moved.layout.xaxis.range];
  charts.following = true;
  const follow = (plot) => Plotly.relayout(plot, { "xaxis.range": [...(charts.zoom ?? plot.wholeRange)] });
  Promise.allSettled(charts.filter((plot) => plot !== moved || !charts.zoom).map(follow)).then(() => (charts.following = false));
}

function keyed(node, key) {
  if (key !== undefined) node.dataset.key = key;
  return node;
}

function drawCell(cell) {
  if (typeof cell === "string") return cell;
  return Object.assign(element("a", "", cell.site), { href: `?${new URLSearchParams(cell)}` });
}

// On a phone, a wide table's row becomes a small form, in which each cell shows its heading.
function drawTable(table) {
  const cell = (tag, content, i) => {
    const kinds = { text: table.text_columns.includes(i), blank: content === "-" || content === "", long: content.length > 24 };
    const made = element(tag, Object.keys(kinds).filter((kind) => kinds[kind]).join(" "), drawCell(content));
    if (i) made.dataset.label = table.headings[i];
    return made;
  };
  const row = (tag, cells) => keyed(element("tr", "", ...cells.map((each, i) => cell(tag, each, i))), cells[0].site);
  const parts = [element("thead", "", row("th", table.headings)), element("tbody", "")];
  for (const cells of table.rows) parts[1].append(row("td", cells));
  if (table.total.length) parts.push(element("tfoot", "", row("td", table.total)));
  const rows = element("div", "rows", element("table", table.headings.length > MOST_COLUMNS_ON_A_PHONE ? "wide" : "", ...parts));
  return element("section", "", element("h2", "", table.title), rows, element("small", "", table.note ?? ""));
}

function drawAlarms({ title, causes, note }) {
  const detail = ([site, alarms]) =>
    keyed(element("li", "", drawCell(site), ...alarms.map((alarm) => element("div", "", alarm))), site.site);
  const cause = ({ key, text, about, details, note }) => {
    const summary = element("summary", "", element("b", "", text), element("small", "", about));
    return keyed(element("details", "", summary, element("ul", "", ...details.map(detail)), element("small", "", note)), key);
  };
  return element("section", "alert", element("h2", "", title), ...causes.map(cause), element("small", "", note));
}

function drawCards({ cards }) {
  const card = ([label, value, note]) =>
    element("div", "card", element("span", "", label), element("b", "", value), element("small", "", note));
  return element("div", "cards", ...cards.map(card));
}

function drawChoice({ label, views }, page) {
  const select = element("select", "", ...views.map(([name]) => element("option", "", name)));
  const view = element("div", "");
  select.onchange = () => fill(view, views[select.selectedIndex][1], page);
  select.onchange();
  return element("div", "", element("label", "", label, select), view);
}

function drawBlock(block, page, charts) {
  const draw = { alarms: drawAlarms, cards: drawCards, table: drawTable, chart: drawChart, choice: drawChoice };
  return block.kind === "text" ? element("p", "", block.text) : draw[block.kind](block, page, charts);
}

function fill(holder, blocks, page) {
  const charts = [];
  holder.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  holder.replaceChildren(...blocks.map((block) => drawBlock(block, page, charts)));
}

function drawPage(page) {
  const content = element("div", "content");
  document.querySelector("main").replaceChildren(element("h1", "", page.title), element("p", "", page.subtitle), content);
  fill(content, page.blocks, page);
}
