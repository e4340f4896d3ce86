// Drawing figures with plotly, saving them, and keeping a reader's zoom when they are drawn again.
"use strict";

const grids = JSON.parse(document.getElementById("grids").textContent);
const zooms = new Map();
const COLOURS = ["#1f6fb2", "#d9531e", "#2e8b57", "#8a5fbf", "#c77700", "#17888f", "#b5367a", "#5d6b7a"];

function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

// Fills a container anew, and returns a function that finds its parts by name.
function replace(container, ...children) {
  container.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  container.replaceChildren(...children);
  return (name) => container.querySelector(`[data-part="${name}"]`);
}

// plotly reads markup in its texts, and a user's name for something is none.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const textOf = (node) => node?.textContent.replace(/\s+/g, " ").trim() ?? "";

// What a figure or a table is of: the headings above it, and what the menus beside it are set to.
function contextOf(node) {
  const section = node.closest("section");
  const part = node.closest("[data-section]");
  const place = section.id === "device" ? textOf(section.querySelector(".facts")) : "";
  const heading = textOf(section.querySelector("h2")).replace(/ ?Simulated data$/, "");
  const menus = part ? part.querySelectorAll("select") : section.querySelectorAll("[data-part$=entry]");
  const choices = section.id === "device" && !part ? [] : [...menus].map((select) => select.value);
  const isSimulated = section.dataset.simulated === "true" || section.querySelector("h2 .simulated");
  const mark = isSimulated ? "simulated data" : "";
  return [...new Set([place, heading, textOf(part?.querySelector("h3")), ...choices, mark])].filter(Boolean);
}

const fileName = (parts) => parts.join(" ").replace(/[^\p{L}\p{N}.=+-]+/gu, "_").replace(/^_|_$/g, "").slice(0, 180);

function draw(container, figures, onClick) {
  if (!container) return;
  const plots = figures.map(() => element("div"));
  replace(container, ...figures.map((figure, i) => element("figure", "", element("figcaption", figure.title), plots[i])));
  const context = contextOf(container);
  structuredClone(figures).forEach((figure, i) => {
    const save = { name: "Save as SVG", icon: Plotly.Icons.camera, click: (plot) => saveFigure(plot, figure.title) };
    const settings = { responsive: true, displaylogo: false, modeBarButtons: [[save, "resetScale2d"]] };
    Plotly.newPlot(plots[i], tracesOf(figure), layoutOf(figure), settings);
    keepZoom(plots[i], JSON.stringify([context, figure.title, i]));
    if (onClick) plots[i].on("plotly_click", (event) => onClick(event.points[0], i));
  });
}

function tracesOf({ data, grid }) {
  if (!grid) return data;
  const [kind, radius] = grid;
  const scaled = (values) => values.map((value) => (value === null ? null : value * radius));
  return [{ ...grids[kind], x: scaled(grids[kind].x), y: scaled(grids[kind].y), showlegend: false }, ...data];
}

function layoutOf({ data, layout, marks_frequencies }) {
  const axis = { gridcolor: "#edf0f3", zerolinecolor: "#d5dae0", linecolor: "#b9c2cc", showline: true, automargin: true };
  return {
    margin: { l: 40, r: 8, t: 8, b: 40 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#44515e" },
    hovermode: "closest",
    ...layout,
    annotations: [...(layout.annotations ?? []), ...(marks_frequencies ? frequencyMarks(data[0]) : [])],
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
}

// The first, the last and a middle frequency of a locus. Each label stands toward the middle of the chart.
function frequencyMarks({ x, y, customdata }) {
  const known = [...x.keys()].filter((i) => x[i] !== null);
  if (!known.length) return [];
  const size = Math.max(...known.map((i) => Math.hypot(x[i], y[i])));
  const marked = [];
  for (const i of [known[0], known.at(-1), known[Math.floor(known.length / 3)]]) {
    const isClear = marked.every((k) => Math.hypot(x[i] - x[k], y[i] - y[k]) > 0.25 * size);
    if (isClear || marked.length === 1) marked.push(i);
  }
  return marked.map((i, n) => ({
    x: x[i],
    y: y[i],
    text: `${Number(customdata[i].toPrecision(3))} GHz`,
    ax: x[i] > 0 ? -26 : 26,
    ay: n === 1 ? 18 : -18,
    arrowhead: 0,
    arrowwidth: 0.7,
    font: { size: 10 },
  }));
}

function keepZoom(plot, key) {
  if (zooms.has(key)) Plotly.relayout(plot, zooms.get(key));
  plot.on("plotly_relayout", (change) => {
    const ranges = Object.entries(change).filter(([name]) => /^[xy]axis\.range/.test(name));
    if (ranges.length) zooms.set(key, { ...zooms.get(key), ...Object.fromEntries(ranges) });
    if (change["xaxis.autorange"] || change["yaxis.autorange"]) zooms.delete(key);
  });
}

// A saved figure has left its page, so it says by itself what it is of.
function saveFigure(plot, title) {
  const context = contextOf(plot);
  const data = structuredClone(plot.data);
  for (const trace of data) trace.showlegend = Boolean(trace.name) && trace.showlegend !== false && trace.x?.length > 0;
  const lines = context.map((line) => `<br><span style="font-size: 11px">${plain(line)}</span>`);
  const layout = {
    ...structuredClone(plot.layout),
    title: { text: `<b>${plain(title)}</b>${lines.join("")}`, x: 0.02, y: 0.96, yanchor: "top", font: { size: 14 } },
    margin: { l: 60, r: 20, t: 55 + 19 * lines.length, b: 50 },
    showlegend: data.some((trace) => trace.showlegend),
    legend: {},
  };
  const filename = fileName([title, ...context]);
  return Plotly.downloadImage({ data, layout }, { format: "svg", width: 760, height: 600, filename });
}

function waferMap({ map, devices }, { title, values }, scale = {}) {
  const [blank, filled, ...marks] = map.data;
  const z = filled.y.map(() => filled.x.map(() => null));
  devices.forEach((each, i) => (z[filled.y.indexOf(each.die_y)][filled.x.indexOf(each.die_x)] = values[i]));
  return { title, data: [blank, { ...filled, z, ...scale }, ...marks], layout: map.layout };
}

function histogram({ title, values }) {
  const x = values.filter((value) => value !== null);
  const bars = { type: "histogram", x, nbinsx: Math.ceil(2 * Math.sqrt(x.length)), marker: { color: COLOURS[0] } };
  const wholeNumbers = x.length <= 30 ? { dtick: 1 } : {};
  const layout = { bargap: 0.06, xaxis: { title: { text: plain(title) } }, yaxis: { title: { text: "Devices" }, ...wholeNumbers } };
  return { title: `${title}, n = ${x.length}`, data: [{ ...bars, hovertemplate: "%{x}: %{y}<extra></extra>" }], layout };
}
