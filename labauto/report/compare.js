// One result across all wafers, lots and temperatures that have the device on show.
"use strict";

const GROUPINGS = [
  { label: "wafer", name: (wafer) => `${wafer.lot} ${wafer.wafer}, ${wafer.temperature} K` },
  { label: "lot", name: (wafer) => `${wafer.lot}, ${wafer.temperature} K` },
  { label: "temperature", name: (wafer) => `${wafer.temperature} K` },
];

const dieName = (device) => `(${device.die_x}, ${device.die_y})`;
const rounded = (value) => `${Number(value.toPrecision(4))}`;
const distinct = (items, key) => items.filter((item, i) => items.findIndex((other) => other[key] === item[key]) === i);

// The values of a result on one wafer, in the unit of `quantity`, or null if the wafer has none.
function valuesOn(wafer, entry, quantity) {
  const own = wafer.entries.find((each) => each.label === entry.label)?.quantities.find((each) => each.name === quantity.name);
  return own?.values.map((value) => (value === null ? null : Number(((value * own.size) / quantity.size).toPrecision(6)))) ?? null;
}

// The two ends of a result, as "best" and "worst" where one way is better, and else as "highest" and "lowest".
function extremes(dies, { better }) {
  const order = [...dies].sort((a, b) => (better < 0 ? a.value - b.value : b.value - a.value));
  const names = better ? ["Best", "Worst"] : ["Highest", "Lowest"];
  return [{ ...order[0], name: names[0] }, { ...order.at(-1), name: names[1] }];
}

function dieLink(device, text = dieName(device)) {
  return Object.assign(element("a", text), { href: `#device-${device.key}` });
}

function grouped(alike, grouping, entry, quantity) {
  const groups = new Map();
  for (const wafer of alike) {
    valuesOn(wafer, entry, quantity)?.forEach((value, place) => {
      if (value === null) return;
      if (!groups.has(grouping.name(wafer))) groups.set(grouping.name(wafer), []);
      groups.get(grouping.name(wafer)).push({ wafer, place, device: wafer.devices[place], value });
    });
  }
  const found = [...groups].map(([name, dies]) => ({ name, dies }));
  return grouping.label === "temperature" ? found.sort((a, b) => parseFloat(a.name) - parseFloat(b.name)) : found;
}

function traceOf({ name, dies }, i, style) {
  return {
    name: plain(name),
    y: dies.map((die) => die.value),
    text: dies.map((die) => plain(`${die.wafer.wafer} ${dieName(die.device)}`)),
    customdata: dies.map((die) => die.device.key),
    marker: { color: COLOURS[i % COLOURS.length], size: 5 },
    ...style,
  };
}

const axisOf = (quantity) => ({ title: { text: plain(quantity.title) } });
const openDie = ({ customdata }) => customdata && goTo({ key: customdata });

function boxesAndTrend(groups, entry, quantity) {
  const timeOf = ({ device }) => device.times[entry.kind] ?? device.time;
  const boxes = groups.map((group, i) => traceOf(group, i, { type: "box", boxpoints: "all", pointpos: 0, jitter: 0.4 }));
  const trend = groups.map((group, i) => traceOf(group, i, { mode: "markers", x: group.dies.map(timeOf) }));
  const yaxis = axisOf(quantity);
  return [
    { title: quantity.title, data: boxes, layout: { yaxis, xaxis: { type: "category" }, showlegend: false } },
    { title: `${quantity.title} over time`, data: trend, layout: { yaxis, xaxis: { type: "date", title: { text: "Measured (UTC)" } }, showlegend: true } },
  ];
}

function ranking(groups, quantity) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, cell)));
  const unit = quantity.title.match(/ \([^ ]+\)$/)?.[0] ?? "";
  const ends = extremes(groups[0].dies, quantity).flatMap(({ name }) => [name + unit, `${name} die`]);
  const lines = groups.map(({ name, dies }) => {
    const values = dies.map((die) => die.value).sort((a, b) => a - b);
    const middle = (values.length - 1) / 2;
    const median = (values[Math.floor(middle)] + values[Math.ceil(middle)]) / 2;
    const mean = values.reduce((sum, value) => sum + value) / values.length;
    const squares = values.reduce((sum, value) => sum + (value - mean) ** 2, 0);
    const deviation = values.length > 1 ? rounded(Math.sqrt(squares / (values.length - 1))) : "–";
    const named = extremes(dies, quantity).flatMap((end) => [rounded(end.value), dieLink(end.device, `${end.wafer.wafer} ${dieName(end.device)}`)]);
    return row("td", [name, `${values.length}`, rounded(median), deviation, ...named]);
  });
  const head = element("thead", "", row("th", ["Group", "Devices", `Median${unit}`, `Standard deviation${unit}`, ...ends]));
  return element("table", "", element("caption", quantity.title), head, element("tbody", "", ...lines));
}

function scatter(groups, quantity, entry, other) {
  const data = groups.map((group, i) => {
    const byWafer = new Map([...new Set(group.dies.map((die) => die.wafer))].map((wafer) => [wafer, valuesOn(wafer, entry, other)]));
    return traceOf(group, i, { mode: "markers", x: group.dies.map((die) => byWafer.get(die.wafer)?.[die.place] ?? null) });
  });
  return { title: `${quantity.title} against ${other.title}`, data, layout: { xaxis: axisOf(other), yaxis: axisOf(quantity), showlegend: true } };
}

function compare() {
  const section = document.getElementById("compare");
  const part = (name) => section.querySelector(`[data-part="${name}"]`);
  const alike = wafers.filter((wafer) => wafer.device === shownWafer.device && wafer.simulated === shownWafer.simulated);
  const hasValues = (entry) => entry.quantities.some((quantity) => quantity.values.some((value) => value !== null));
  const every = [shownWafer, ...alike].flatMap((wafer) => wafer.entries).filter(hasValues);
  const entries = distinct(every, "label");
  const quantitiesOf = (entry) => distinct(every.filter((each) => each.label === entry.label).flatMap((each) => each.quantities), "name");
  section.hidden = !entries.length || alike.flatMap((wafer) => wafer.devices).length < 2;
  section.dataset.simulated = shownWafer.simulated;
  section.querySelector("h2").textContent = `Compare wafers, lots and temperatures: ${shownWafer.device}`;
  if (section.hidden || !section.firstElementChild.open) return;

  function show(entry, quantity, grouping) {
    const groups = grouped(alike, grouping, entry, quantity);
    draw(part("groups"), boxesAndTrend(groups, entry, quantity), openDie);
    const frame = section.querySelector(".results");
    frame.replaceChildren(Object.assign(element("div", "", ranking(groups, quantity)), { className: "wide whole" }));
    offerDownloads(frame);

    const all = groups.flatMap((group) => group.dies.map((die) => die.value));
    const scale = { zmin: all.reduce((a, b) => Math.min(a, b)), zmax: all.reduce((a, b) => Math.max(a, b)) };
    const mapped = alike.filter((wafer) => valuesOn(wafer, entry, quantity));
    const absent = alike.filter((wafer) => !mapped.includes(wafer)).map(GROUPINGS[0].name);
    part("absent").textContent = absent.length ? `Without this result: ${absent.join("; ")}` : "";
    const map = (wafer) => waferMap(wafer, { title: `${GROUPINGS[0].name(wafer)}: ${quantity.title}`, values: valuesOn(wafer, entry, quantity) }, scale);
    draw(part("side-by-side"), mapped.map(map), (point, i) => openDieAt(mapped[i], point));

    choose(part("other-entry"), distinct([entry, ...entries], "label"), (second) => {
      const others = quantitiesOf(second).sort((a, b) => (a.name === quantity.name) - (b.name === quantity.name));
      choose(part("other"), others, (other) => draw(part("scatter"), [scatter(groups, quantity, second, other)], openDie));
    });
  }

  choose(part("compared-entry"), entries, (entry) =>
    choose(part("compared"), quantitiesOf(entry), (quantity) => choose(part("by"), GROUPINGS, (by) => show(entry, quantity, by))),
  );
}

document.querySelector("#compare details").addEventListener("toggle", compare);
