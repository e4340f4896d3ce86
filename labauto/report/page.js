// Shows one wafer and one device at a time. Their markup and figures wait in <template> elements until then.
"use strict";

const grids = JSON.parse(document.getElementById("grids").textContent);
const readJson = (root) => JSON.parse(root.querySelector("script").textContent);
const wafers = [...document.querySelectorAll("template.wafer")].map((t) => ({ template: t, ...readJson(t.content) }));
const waferChoice = document.getElementById("wafer-choice");
let shownWafer = null;

function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

function replace(container, ...children) {
  container.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  container.replaceChildren(...children);
  return (name) => container.querySelector(`[data-part="${name}"]`);
}

function draw(container, figures, onClick) {
  if (!container) return;
  const plots = figures.map(() => element("div"));
  replace(container, ...figures.map((figure, i) => element("figure", "", element("figcaption", figure.title), plots[i])));
  structuredClone(figures).forEach(({ data, layout, grid }, i) => {
    if (grid) {
      const [kind, radius] = grid;
      const scaled = (values) => values.map((value) => (value === null ? null : value * radius));
      data.unshift({ ...grids[kind], x: scaled(grids[kind].x), y: scaled(grids[kind].y) });
    }
    const axis = { gridcolor: "#edf0f3", zerolinecolor: "#d5dae0", linecolor: "#b9c2cc", showline: true, automargin: true };
    Plotly.newPlot(plots[i], data, {
      margin: { l: 40, r: 8, t: 8, b: 40 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#44515e" },
      hovermode: "closest",
      ...layout,
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, ...layout.yaxis },
    }, {
      responsive: true,
      displaylogo: false,
      modeBarButtons: [["toImage", "resetScale2d"]],
      toImageButtonOptions: { format: "svg" },
    });
    if (onClick) plots[i].on("plotly_click", (event) => onClick(event.points[0]));
  });
}

function choose(select, items, show) {
  if (!select) return;
  select.replaceChildren(...items.map((item) => new Option(item.label)));
  select.onchange = () => show(items[select.selectedIndex]);
  select.onchange();
}

function showWafer(wafer) {
  shownWafer = wafer;
  if (waferChoice) waferChoice.selectedIndex = wafers.indexOf(wafer);
  const part = replace(document.getElementById("wafer"), wafer.template.content.cloneNode(true));
  choose(part("bias"), wafer.biases, (bias) => {
    const tile = ([name, median, range]) => element("div", "", element("span", name), element("b", median), element("small", range));
    replace(part("statistics"), ...bias.statistics.map(tile));
    draw(part("maps"), bias.maps, ({ x, y }) => {
      const device = wafer.devices.find((each) => each.die_x === x && each.die_y === y);
      if (device) goTo(device);
    });
  });
}

// Without a `device`, that of a page which has no wafer.
function showDevice(device) {
  const template = document.querySelector(device ? `template[data-device="${device.key}"]` : "template[data-device]");
  if (!template) return;
  const figures = readJson(template.content);
  const part = replace(document.getElementById("device"), template.content.cloneNode(true));
  if (device) {
    const { devices } = shownWafer;
    const option = (each) => new Option(`(${each.die_x}, ${each.die_y}) ${each.set_aside ? each.bin : ""}`);
    part("die").replaceChildren(...devices.map(option));
    part("die").selectedIndex = devices.indexOf(device);
    part("die").onchange = (event) => goTo(devices[event.target.selectedIndex]);
  }
  for (const name of ["dc", "gains", "steps", "flatness", "elements"]) draw(part(name), figures[name]);
  figures.sections.forEach((each, i) => draw(part(`section-${i}`), each));
  choose(part("bias"), figures.charts, (chart) => {
    part("band").textContent = chart.band;
    draw(part("charts"), chart.figures);
  });
  for (const curve of figures.elements[0]?.data ?? []) {
    const key = Object.assign(element("span", `━ ${curve.name}`), { className: "key" });
    key.style.color = curve.line.color;
    part("legend").append(key, " ");
  }
}

// The address names the device, so that a link to it can be sent, and Back works.
function goTo(device) {
  if (location.hash === `#device-${device.key}`) document.getElementById("device").scrollIntoView();
  location.hash = `device-${device.key}`;
}

function follow() {
  const isLinked = (device) => [`#device-${device.key}`, `#device-${device.id}`].includes(location.hash);
  const wafer = wafers.find((each) => each.devices.some(isLinked)) ?? wafers[waferChoice?.selectedIndex ?? 0];
  if (!wafer) return showDevice(null);
  if (wafer !== shownWafer) showWafer(wafer);
  const linked = wafer.devices.find(isLinked);
  showDevice(linked ?? wafer.devices.find((each) => each.modelled) ?? wafer.devices[0]);
  if (linked) document.getElementById("device").scrollIntoView();
}

for (const family of document.querySelectorAll(".family")) {
  for (const [name, figures] of Object.entries(readJson(family))) draw(family.querySelector(`[data-part="${name}"]`), figures);
}
addEventListener("hashchange", follow);
waferChoice?.addEventListener("change", () => (location.hash ? (location.hash = "") : follow()));
follow();
