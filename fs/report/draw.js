// Draws inspect's JSON document (docs/json.md). Whatever comes from the image enters the page as a
// text node, never as markup.
"use strict";

const report = JSON.parse(document.getElementById("document").textContent);

const WRONG = "#e0201c";
const USE_COLOURS = {
  header: "#1c2430", superblock: "#5b6675", journal: "#d9cfb8", parity: "#8fb3a5",
  table: "#a08c62", root: "#7a3fb0",
  directory_node: "#159a80", link_node: "#b07fd8", index: "#e59a1a", data: "#3b78cf",
  filler: "#e9edf2",
};
const ROLE_COLOURS = {primary: "#27508f", buffer: "#5fa3e0", list: "#7fcdb3", unreadable: WRONG};
const TONES = {canonical: "good", "needs-recovery": "warn", passed: "good", skipped: "soft"};
const MARKS = {passed: "\u2713", failed: "\u2717", skipped: "\u2013"};
const ROWS_MAX = 2000;
// docs/forensics.md has these too.
const NOT_PROVED = {
  "That the contents tell no story": "Names and the bytes of files can record order and time, " +
    "as a log, a trash folder or a document's own properties do.",
  "That nothing was deleted or changed": "An image that never held a file is the same as one " +
    "from which it was removed.",
  "That this is the latest state, or who wrote it": "Every earlier state is canonical too, and " +
    "any holder of the key can make any contents. Only a digest or a signed receipt that was " +
    "kept elsewhere tells.",
  "That the key is random and secret": "Its maker could have chosen it, or its cost, to carry " +
    "a message, and could have kept a copy.",
  "That no history exists elsewhere": "Other copies, the host's disk and memory, and the " +
    "file's own times are outside the image.",
};

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) if (child) node.append(child);
  return node;
}

const html = (tag, attributes, ...children) =>
  build(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const number = value => value.toLocaleString("en");
const count = (value, noun, plural = noun + "s") =>
  `${number(value)} ${value === 1 ? noun : plural}`;
const percent = share => share > 0 && share < 0.0005 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
const words = term => term.replace(/[-_]/g, " ");
const name = text => html("span", {class: "name"}, text);
const note = (...text) => html("p", {class: "soft"}, ...text);
const swatch = colour => html("span", {class: "swatch", style: `background: ${colour}`});
const section = (id, title, ...body) => html("section", {id}, html("h2", {}, title), ...body);
const span = ({page, pages}) =>
  pages > 1 ? `pages ${page}\u2013${page + pages - 1}` : `page ${page}`;
const site = object => object.runs.map(span).join(" and ");

function size(bytes) {
  const power = Math.floor(Math.log2(Math.max(bytes, 1)) / 10);
  const unit = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power];
  return `${+(bytes / 1024 ** power).toFixed(1)} ${unit}`;
}

function facts(pairs) {
  return html("dl", {}, Object.entries(pairs).map(([term, value]) =>
    html("div", {}, html("dt", {}, term), html("dd", {}, value))));
}

// A heading that starts with "#" is that of a column of numbers.
function table(headings, rows) {
  const align = column => headings[column].startsWith("#") ? {class: "number"} : {};
  const row = (tag, cells) => html("tr", {}, cells.map((cell, i) => html(tag, align(i), cell)));
  return html("table", {}, row("th", headings.map(heading => heading.replace("#", ""))),
    rows.map(cells => row("td", cells)));
}

function longTable(headings, items, cells, omitted = 0) {
  const more = Math.max(items.length - ROWS_MAX, 0) + omitted;
  return html("div", {class: "scroll"}, table(headings, items.slice(0, ROWS_MAX).map(cells)),
    more > 0 && note(`and ${number(more)} more`));
}

function banner(tone, title, text, pairs) {
  return html("section", {id: "verdict", class: tone}, html("h1", {}, title), html("p", {}, text),
    facts({
      Image: name(report.image),
      ...(report.offset > 0 && {"From byte": number(report.offset)}),
      Size: `${size(report.header.bytes)} (${number(report.header.bytes)} bytes)`,
      ...pairs,
    }),
    facts({
      "SHA-256": report.image_sha256 ? name(report.image_sha256) : "not all of it can be read",
      ...(report.verdict && {"Root digest": name(report.root_digest || "unknown")}),
      "Examined with": report.program,
    }));
}

function drawVerdict() {
  return banner(TONES[report.verdict] || "bad", words(report.verdict), report.description + ".", {
    Fill: percent(report.fill.pages / report.fill.capacity),
    [report.contents.complete ? "Names" : "Readable names"]: number(report.contents.names),
    Objects: number(report.fill.objects),
    ...(report.contents.stored_times > 0 && {"Stored times":
      `${number(report.contents.stored_times)}, which can show when things were done`}),
  });
}

function drawProblems() {
  const where = problem =>
    problem.path ? name(problem.path) : problem.pages ? span(problem) : "volume";
  return section("problems", "Problems", longTable(["Where", "What", "Check"], report.problems,
    problem => [where(problem), problem.description, problem.check], report.problems_omitted));
}

function drawChecks() {
  // Only verify is ever given a digest to expect.
  const checks = report.checks.filter(check => check.name !== "root");
  return section("checks", "Checks", html("ul", {}, checks.map(check => html("li", {},
    html("b", {class: TONES[check.result] || "bad"}, `${MARKS[check.result]} ${check.result}`),
    check.description))));
}

function drawNotes() {
  const title = "What its maker could choose";
  if (!report.notes.length) {
    return section("notes", title, html("p", {},
      "Nothing but the key, its cost, the parity, and the names and bytes of files."));
  }
  return section("notes", title,
    note("The verdict allows these, and each could carry a message. With any of them, " +
      "rbstfs verify --strict fails, unless --keep names it."),
    table(["Choice", "Note"], report.notes.map(each => [each.kind, each.description])));
}

function drawLimits() {
  return section("limits", "What the verdict does not prove",
    table(["Not proved", "Because"], Object.entries(NOT_PROVED)));
}

function inventoryRow(entry) {
  if (entry.problem) return [name(entry.path), "", "", html("b", {class: "bad"}, entry.problem)];
  const tag = entry.trace && html("b", {class: "tag warn"}, words(entry.trace));
  const path = [name(entry.path), tag];
  if (entry.type === "symlink") return [path, entry.type, "", ["\u2192 ", name(entry.target)]];
  if (entry.type !== "file") return [path, words(entry.type), "", ""];
  return [path, entry.type, number(entry.size),
    entry.sha256 ? name(entry.sha256) : "too large to hash here"];
}

function drawInventory() {
  const {entries, complete} = report.inventory, {files, directories, symlinks} = report.contents;
  const traces = entries.filter(entry => entry.trace).length;
  return section("inventory", "Files",
    html("p", {}, `${count(files, "file")}, ${count(directories, "directory", "directories")} ` +
      `and ${count(symlinks, "symlink")}. `,
    !complete && `The first ${number(entries.length)} names follow; rbstfs manifest lists all. `,
    traces > 0 && html("b", {class: "warn"},
      `Marked: ${count(traces, "name")} of a kind that tells of the past.`)),
    entries.length > 0 && html("div", {class: "scroll"},
      table(["Path", "Type", "#Bytes", "SHA-256"], entries.map(inventoryRow))));
}

// A cell is a small stacked bar of what its pages hold, on a ground of filler.
function paintCell(pen, cell, x, y, side) {
  const {cells, cell_pages: pages} = report.map;
  const held = Object.keys(USE_COLOURS).filter(use => use !== "filler" && cells[use][cell]);
  const total = Math.min(pages, report.header.pages - cell * pages);
  pen.fillStyle = USE_COLOURS.filler;
  pen.fillRect(x, y, side, side);
  let bottom = y + side;
  for (const use of held.reverse()) {
    const height = Math.min(Math.max(side * cells[use][cell] / total, 1), bottom - y);
    pen.fillStyle = USE_COLOURS[use];
    pen.fillRect(x, bottom -= height, side, height);
  }
}

function drawCells() {
  const {cells, cell_pages: pages} = report.map;
  const columns = 104, pitch = 14, margin = 8, total = cells.filler.length;
  const canvas = html("canvas", {
    width: columns * pitch + 2 * margin, height: Math.ceil(total / columns) * pitch + 2 * margin,
    role: "img", "aria-label": "Map of the image",
  });
  const pen = canvas.getContext("2d");
  const corner = cell =>
    [margin + cell % columns * pitch, margin + Math.floor(cell / columns) * pitch];
  for (let cell = 0; cell < total; cell++) paintCell(pen, cell, ...corner(cell), pitch - 2);
  pen.fillStyle = pen.strokeStyle = WRONG;
  pen.lineWidth = 2;
  cells.wrong.forEach((wrong, cell) => {
    const [x, y] = corner(cell);
    if (!wrong) return;
    pen.fillRect(x, y, pitch - 2, pitch - 2);
    pen.strokeRect(x - 5, y - 5, pitch + 8, pitch + 8);
  });

  const caption = note(`In reading order, ${count(pages, "page")} to a cell. ` +
    "Without the key, data and filler look alike.");
  canvas.addEventListener("mousemove", event => {
    const at = offset => Math.floor((offset * canvas.width / canvas.clientWidth - margin) / pitch);
    const column = Math.min(Math.max(at(event.offsetX), 0), columns - 1);
    const cell = at(event.offsetY) * columns + column;
    if (cell < 0 || cell >= total) return;
    const held = Object.keys(cells).filter(use => cells[use][cell]);
    const run = {page: cell * pages, pages: Math.min(pages, report.header.pages - cell * pages)};
    caption.textContent = `${span(run)}: ` +
      held.map(use => `${cells[use][cell]} ${words(use)}`).join(", ");
  });
  return html("div", {}, canvas, caption,
    cells.wrong.some(Boolean) && note(swatch(WRONG), "holds a page that is wrong"));
}

function drawMap() {
  const row = (label, pages) => [label, number(pages), percent(pages / report.header.pages)];
  const uses = Object.entries(report.account);
  const account = table(["Use", "#Pages", "#Share"], [
    ...uses.map(([use, pages]) => row([swatch(USE_COLOURS[use]), words(use)], pages)),
    row("total", uses.reduce((sum, [, pages]) => sum + pages, 0)),
  ]);
  account.lastChild.className = "total";
  return section("map", "Every page",
    html("div", {class: "beside"}, drawCells(), html("div", {}, account)));
}

// Gives each block its place and width, as shares of the top block's. The blocks below one divide
// its width by their weights.
function layOut(blocks) {
  const nodes = blocks.map(block => ({...block, x: 0, width: 1, below: 0, taken: 0}));
  for (const node of nodes.slice(1)) nodes[node.parent].below += node.weight;
  for (const node of nodes.slice(1)) {
    const parent = nodes[node.parent];
    const whole = Math.max(parent.below, parent.weight);
    node.x = parent.x + parent.width * (parent.taken + (whole - parent.below) / 2) / whole;
    node.width = parent.width * node.weight / whole;
    parent.taken += node.weight;
  }
  return nodes;
}

function subtree(nodes, top) {
  const end = nodes.findIndex((node, i) => i > top && node.depth <= nodes[top].depth);
  return nodes.slice(top, end < 0 ? nodes.length : end);
}

function blockLabel(node, width) {
  const long = `${node.role} \u00b7 weight ${number(node.weight)} \u00b7 ` +
    `${node.names.length}/${report.header.alpha} keys \u00b7 fan-out ${node.fanout}`;
  const choices = [long, `${node.role} \u00b7 ${number(node.weight)}`, number(node.weight)];
  return choices.find(text => 6.4 * text.length + 3 < width);
}

function drawBlock(node, x, y, width, height) {
  const faulty = node.problem || node.role === "unreadable";
  const dark = faulty || node.role === "primary";
  const label = height >= 14 && blockLabel(node, width);
  const box = svg("rect", {
    x, y, width: Math.max(width, faulty ? 3 : 0.5), height, rx: width > 8 ? 2 : 0,
    fill: faulty ? WRONG : ROLE_COLOURS[node.role], "stroke-width": Math.min(width / 8, 1),
  }, svg("title", {}, blockLabel(node, Infinity)));
  return [box, label && svg("text", {
    x: x + width / 2, y: y + height / 2 + 4, "text-anchor": "middle",
    fill: dark ? "#fff" : "#12263f",
  }, label)];
}

// Draws the subtree of one block at full width, under the blocks that lead to it.
function drawBlocks(nodes, top, choose) {
  const focus = nodes[top], shown = subtree(nodes, top), left = 24, full = 1136;
  for (let above = focus.parent; above !== null; above = nodes[above].parent)
    shown.unshift(nodes[above]);
  const levels = shown.reduce((most, node) => Math.max(most, node.depth + 1), 0);
  const pitch = Math.max(Math.min(26, 480 / levels), 4);
  const picture = svg("svg", {viewBox: `0 0 ${left + full} ${levels * pitch}`, role: "img"});
  for (let depth = 0; depth < levels; depth += Math.ceil(14 / pitch))
    picture.append(svg("text", {y: (depth + 0.5) * pitch + 3, fill: "#5b6675"}, String(depth)));
  for (const node of shown) {
    const above = node.depth < focus.depth;
    const x = left + (above ? 0 : full * (node.x - focus.x) / focus.width);
    const width = above ? full : full * node.width / focus.width;
    // Thousands of slivers would only blur, and slow the page down.
    if (width < 0.1 && !node.problem && node.role !== "unreadable") continue;
    const [box, label] = drawBlock(node, x, node.depth * pitch + 1, width, pitch - 2);
    box.classList.toggle("chosen", node === focus && top > 0);
    box.addEventListener("click", () => choose(nodes.indexOf(node)));
    build(picture, {}, [box, label]);
  }
  return picture;
}

function describeBlock(node) {
  const separators = new Set(node.separators);
  return [
    html("p", {}, html("b", {}, `Depth ${node.depth}`),
      ` \u00b7 ${blockLabel(node, Infinity)} \u00b7 `,
      site(node), node.problem && html("b", {class: "bad"}, ` \u00b7 ${words(node.problem)}`),
      separators.size > 0 && html("span", {class: "soft"}, " \u00b7 active separators are blue")),
    html("div", {class: "keys"}, node.names.map(key =>
      html("span", {class: separators.has(key) ? "name separator" : "name"}, key))),
  ];
}

function drawTree(entry) {
  const {entries, depth, load, blocks} = entry.tree;
  const title = ["The tree of ", name(entry.path)];
  if (!blocks.length)
    return section("tree", title, note("The directory is empty, and has no blocks."));
  const nodes = layOut(blocks);
  const view = html("div", {});
  const choose = top =>
    view.replaceChildren(drawBlocks(nodes, top, choose), ...describeBlock(nodes[top]));
  choose(0);
  const legend = Object.entries(ROLE_COLOURS).map(([role, colour]) => {
    const found = blocks.filter(block => block.role === role).length;
    return found > 0 && html("span", {}, swatch(colour), `${number(found)} ${role}`);
  });
  return section("tree", title,
    html("div", {class: "legend"}, html("b", {}, `${count(entries, "entry", "entries")} in ` +
      `${count(blocks.length, "block")}, ${count(depth, "level")}, load ${percent(load)}`), legend),
    note("One row for each depth, names in order from left to right, and width by weight. " +
      "Click a block to enlarge it and see its names."), view);
}

function drawObjects(entry) {
  return section("objects", ["The pages of ", name(entry.path)],
    note(`${words(entry.type)}, ${size(entry.size)}, ${count(entry.links, "link")}`),
    entry.objects.length === 0 ? note("It has no pages of its own.") :
      longTable(["Body", "Kind", "#Offset", "#Bytes", "Where", "Label"], entry.objects, object =>
        [object.body, object.kind, number(object.offset), number(object.bytes), site(object),
          name(object.label)]));
}

function drawHeader() {
  const h = report.header;
  return section("header", "Header", facts({
    Format: String(h.version),
    Groups: `${number(h.groups)} of ${h.group_pages} pages`,
    ...h.final ? {Parity: `${h.parity_rows} of 256 rows`} : {Journal: count(h.journal_pages, "page")},
    Trees: `\u03b1 = ${h.alpha}, \u03c1 = ${h.rho}`,
    Chunks: `${size(h.chunk_bytes)}, ${h.index_slots} to an index`,
    Inline: `up to ${size(h.inline_bytes)}`,
    Times: h.times,
    Argon2id: `${size(1024 * h.kdf_memory_kib)}, ${count(h.kdf_passes, "pass", "passes")}, ` +
      count(h.kdf_lanes, "lane"),
    Copies: h.copies_equal ? "equal" : "different",
    Salt: name(h.salt),
  }));
}

function drawKeyless() {
  const test = region => region.random === undefined ? ["", "", "", "", "in the clear"] : [
    region.entropy.toFixed(5), region.chi_squared.toFixed(1), region.p_value.toFixed(3),
    number(region.odd_pages),
    html("b", {class: region.random ? "good" : "bad"}, region.random ? "random" : "not random"),
  ];
  return [
    banner(report.random ? "good" : "bad", report.random ? "random" : "not random",
      "this is all that can be learnt without the key.", {}),
    section("regions", "Regions", table(
      ["Region", "#First page", "#Pages", "#Bits in a byte", "#\u03c7\u00b2", "#p", "#Odd pages",
        "Result"],
      report.regions.map(region =>
        [region.name, number(region.page), number(region.pages), ...test(region)]))),
    drawHeader(),
  ];
}

function drawKeyed() {
  const entry = report.entry;
  return [
    drawVerdict(),
    report.problems.length > 0 && drawProblems(),
    drawChecks(),
    drawNotes(),
    drawLimits(),
    drawInventory(),
    drawMap(),
    entry && entry.tree && drawTree(entry),
    entry && (!entry.tree || entry.objects.length > 0) && drawObjects(entry),
    drawHeader(),
    html("footer", {}, "This page holds decrypted names. Keep it as private as the passphrase."),
  ];
}

build(document.querySelector("main"), {}, report.verdict ? drawKeyed() : drawKeyless());
