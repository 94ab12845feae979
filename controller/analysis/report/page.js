// Draws a page from its JSON. Users' text only ever becomes text nodes, or escaped chart labels.
"use strict";

const PALETTE = ["#e4572e", "#2a9d8f", "#7b5ea7", "#f3b61f", "#1f5fbf", "#8d99ae", "#1d2433"];
const FIRST_VIEW_MS = 7 * 86400e3;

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
  // A level belongs to the end of its step, and a flow lasts through the whole step.
  if (trace.style.endsWith("line")) return { ...made, x: time.slice(1) };
  made.y.push(made.y.at(-1));
  made.line.shape = "hv";
  if (!trace.style.startsWith("area")) {
    const points = made.y.flatMap((y, i) => (y === null && i ? [made.y[i - 1], y] : [y]).map((each) => [time[i], each]));
    return { ...made, x: points.map(([x]) => x), y: points.map(([, y]) => y) };
  }
  return { ...made, stackgroup: trace.style, fillcolor: colour, line: { ...made.line, width: 0 } };
}

// Plotly's traces and layout. A long period opens on its first week; `leads` gets a slider for the rest.
function figure(chart, page, leads) {
  const xaxis = { gridcolor: "#eef0f4", automargin: true, title: { text: plain(chart.x_title) } };
  if (!chart.x) {
    const [first, last] = [page.time[0], page.time.at(-1)].map((t) => new Date(t.replace(" ", "T") + "Z"));
    const end = last - first > 2 * FIRST_VIEW_MS ? new Date(+first + FIRST_VIEW_MS) : last;
    xaxis.range = [first, end].map((t) => t.toISOString().slice(0, 16));
    if (end < last && leads) xaxis.rangeslider = { thickness: 0.1 };
  }
  const layout = {
    height: chart.traces.length > 3 || chart.x ? 340 : 220,
    margin: { l: 62, r: 10, t: 30, b: 30 },
    font: { family: "system-ui, sans-serif", color: "#5b6478" },
    hovermode: "x unified",
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    uirevision: "kept",
    shapes: page.now ? [{ type: "line", x0: page.now, x1: page.now, yref: "paper", y0: 0, y1: 1, line: { width: 1 } }] : [],
    xaxis,
    yaxis: { title: { text: plain(chart.unit) }, gridcolor: "#eef0f4", rangemode: "tozero", fixedrange: true },
  };
  return [chart.traces.map((trace, index) => plotlyTrace(trace, index, chart, page.time)), layout];
}

function drawChart(chart, page, charts) {
  const plot = element("div", "plot");
  const [traces, layout] = figure(chart, page, !charts.length);
  if (!chart.x) charts.push(plot);
  queueMicrotask(async () => {
    await Plotly.newPlot(plot, traces, layout, { responsive: true, displayModeBar: false });
    if (!chart.x) plot.on("plotly_relayout", () => zoomTogether(plot, charts));
  });
  return element("section", "", element("h2", "", chart.title), plot);
}

function zoomTogether(moved, charts) {
  const range = moved.layout.xaxis.range;
  for (const other of charts) {
    if (String(other.layout.xaxis.range) !== String(range)) Plotly.relayout(other, { "xaxis.range": [...range] });
  }
}

function drawCell(cell) {
  if (typeof cell === "string") return cell;
  return Object.assign(element("a", "", cell.site), { href: `?${new URLSearchParams(cell)}` });
}

function drawTable(table) {
  const row = (tag, cells) =>
    element("tr", "", ...cells.map((cell, i) => element(tag, table.text_columns.includes(i) ? "text" : "", drawCell(cell))));
  const parts = [element("thead", "", row("th", table.headings)), element("tbody", "")];
  for (const cells of table.rows) parts[1].append(row("td", cells));
  if (table.total.length) parts.push(element("tfoot", "", row("td", table.total)));
  const rows = element("div", "rows", element("table", "", ...parts));
  const note = table.note ? [element("small", "", table.note)] : [];
  return element("section", table.alert ? "alert" : "", element("h2", "", table.title), rows, ...note);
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
  const draw = { cards: drawCards, table: drawTable, chart: drawChart, choice: drawChoice };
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
