// Keeps the page current. Only what has changed is redrawn, so zoom and scroll stay as they are.
const REFRESH_MS = 3000;
const site = new URLSearchParams(location.search).get("site") ?? "";
const [heading, subtitle, content] = document.querySelector("main").children;
const warning = element("p", "alert");
const search = Object.assign(element("input"), { type: "search", placeholder: "Search sites" });
const home = Object.assign(element("a", "", "The community"), { href: location.pathname });
heading.before(element("nav", "", site ? home : search));
subtitle.after(warning);
let [shown, asked] = [[], 0];

function redraw(page) {
  const outline = (blocks) => JSON.stringify(blocks.map((block) => [block.kind, block.title]));
  if (outline(shown) !== outline(page.blocks)) return fill(content, page.blocks, page);
  page.blocks.forEach((block, index) => {
    const node = content.children[index];
    if (block.kind === "chart") return Plotly.react(node.lastChild, ...figure(block, page));
    if (JSON.stringify(block) === JSON.stringify(shown[index])) return;
    const [fresh, scrolled] = [drawBlock(block, page), node.querySelector(".rows")?.scrollTop];
    node.replaceWith(fresh);
    if (scrolled) fresh.querySelector(".rows").scrollTop = scrolled;
  });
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
  setTimeout(() => turn === asked && refresh(), REFRESH_MS);
  warning.textContent = typeof page === "string" ? page : "";
  if (warning.textContent) return;
  [heading.textContent, subtitle.textContent, document.title] = [page.title, page.subtitle, `${page.title} - sorc`];
  redraw(page);
  shown = page.blocks;
}

search.oninput = refresh;
refresh();
