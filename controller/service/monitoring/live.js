// Keeps the page current. Nodes are changed in place, so scroll, focus, zoom and open rows stay.
const REFRESH_MS = 3000;
const site = new URLSearchParams(location.search).get("site") ?? "";
const [heading, subtitle, content] = document.querySelector("main").children;
const warning = Object.assign(element("p", "alert"), { role: "alert" });
const search = Object.assign(element("input"), { type: "search", placeholder: "Search sites", ariaLabel: "Search sites" });
const home = Object.assign(element("a", "", "The community"), { href: location.pathname });
heading.before(element("nav", "", site ? home : search));
document.body.append(warning);
const charts = [];
let [shown, asked] = [new Map(), 0];

// Makes these the children of `parent`, and moves as few as it can.
function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.childNodes]) if (!wanted.has(child)) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}

// `old` changed to look like `fresh`, or else `fresh`. Children are paired by key, or by position.
function patched(old, fresh) {
  if (old?.nodeName !== fresh.nodeName) return fresh;
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  if (old.isEqualNode(fresh)) return old;
  for (const { name } of [...old.attributes]) if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const keyOf = (node, index) => node.dataset?.key ?? index;
  const olds = new Map([...old.childNodes].map((node, index) => [keyOf(node, index), node]));
  const children = [...fresh.childNodes].map((node, index) => {
    const before = olds.get(keyOf(node, index));
    olds.delete(keyOf(node, index));
    return patched(before, node);
  });
  arrange(old, children);
  return old;
}

function redraw(page) {
  const drawn = new Map();
  for (const block of page.blocks) {
    let key = `${block.kind} ${block.title ?? ""}`;
    while (drawn.has(key)) key += "+";
    const isChart = block.kind === "chart";
    const json = JSON.stringify([block, isChart && [page.time[0], page.now.slice(0, 16)]]);
    let { node, json: before } = shown.get(key) ?? {};
    if (json !== before && isChart && node) plotInto(node.lastChild, block, page, charts);
    else if (json !== before) node = patched(node, drawBlock(block, page, charts));
    drawn.set(key, { node, json });
  }
  arrange(content, [...drawn.values()].map(({ node }) => node));
  for (const gone of charts.filter((plot) => !plot.isConnected)) Plotly.purge(...charts.splice(charts.indexOf(gone), 1));
  shown = drawn;
}

// Calls `change`, and then puts back the focus, and the first block in view where it was.
function steadily(change) {
  const focused = document.activeElement;
  const tops = scrollY ? [...content.children].map((node) => [node, node.getBoundingClientRect()]) : [];
  change();
  if (document.activeElement !== focused) focused?.focus({ preventScroll: true });
  const [node, before] = tops.find(([each, box]) => box.bottom > 0 && each.isConnected) ?? [];
  const moved = node ? node.getBoundingClientRect().top - before.top : 0;
  if (Math.abs(moved) >= 1) scrollBy(0, moved);
}

async function refresh() {
  const turn = ++asked;
  let page;
  try {
    const query = new URLSearchParams({ site, search: search.value });
    const answer = await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(10000) });
    page = answer.ok ? await answer.json() : await answer.text();
  } catch {
    page = "The controller does not answer. What you see is out of date.";
  }
  if (turn !== asked) return;
  setTimeout(() => turn === asked && !document.hidden && refresh(), REFRESH_MS);
  const problem = typeof page === "string" ? page : "";
  if (warning.textContent !== problem) warning.textContent = problem;
  if (problem) return;
  steadily(() => {
    [heading.textContent, subtitle.textContent, document.title] = [page.title, page.subtitle, `${page.title} - sorc`];
    redraw(page);
  });
}

document.onvisibilitychange = () => document.hidden || refresh();
search.oninput = refresh;
refresh();
