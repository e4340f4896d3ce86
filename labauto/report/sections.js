// The sections of a device or a family: their menus, the figures of each choice, and other dies' curves over them.
"use strict";

const readJson = (root) => JSON.parse(root.querySelector("script").textContent);
const chosen = new Map(); // what each menu was last set to, which holds for the next wafer, device or update
const DASHES = ["dash", "dot", "dashdot", "longdash"];
const SYMBOLS = ["square-open", "diamond-open", "triangle-up-open", "star-open"];

function choose(select, items, show) {
  if (!select) return;
  const labels = items.map((item) => item.label ?? item.title);
  select.replaceChildren(...labels.map((label) => new Option(label, label)));
  select.selectedIndex = Math.max(labels.indexOf(chosen.get(select.dataset.part)), 0);
  select.onchange = () => {
    chosen.set(select.dataset.part, labels[select.selectedIndex]);
    show(items[select.selectedIndex], true);
  };
  show(items[select.selectedIndex], false);
}

// The part of a figure that belongs to one choice of its menu. figures.py says how they are packed.
function picked(value, i) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map((item) => picked(item, i));
  if (value.each) return value.each[i];
  if (value.rows) {
    if (value.bytes === 2) return fromSteps(atob(value.rows), value.width, i).map(fromHalf);
    const size = value.bytes * value.width;
    const bytes = Uint8Array.from(atob(value.rows).slice(i * size, (i + 1) * size), (character) => character.charCodeAt(0));
    return [...new Float32Array(bytes.buffer)].map((number) => (Number.isFinite(number) ? Number(number.toPrecision(6)) : null));
  }
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, picked(item, i)]));
}

// The bits of one row: the sum of the steps down to it, and then along it.
function fromSteps(bytes, width, row) {
  const bits = new Uint16Array(width);
  for (let i = 0; i < (row + 1) * width; i++) {
    const unsigned = bytes.charCodeAt(i) | (bytes.charCodeAt(bytes.length / 2 + i) << 8);
    bits[i % width] += (unsigned >> 1) ^ -(unsigned & 1);
  }
  for (let i = 1; i < width; i++) bits[i] += bits[i - 1];
  return [...bits];
}

// The number in a 16-bit float of IEEE 754.
function fromHalf(bits) {
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 1023) / 1024;
  if (exponent === 31) return null;
  const size = exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14;
  return Number((bits >> 15 ? -size : size).toPrecision(4));
}

// How many volts lie between two labels such as "Vgs = -1 V, Vds = 5 V".
function voltsBetween(a, b) {
  if (a === b) return 0;
  const volts = (label, name, otherwise) => Number(label.match(`${name} = (\\S+) V`)?.[1] ?? otherwise);
  const gaps = [["Vgs", NaN], ["Vds", NaN], ["Vbs", 0]].map((name) => volts(a, ...name) - volts(b, ...name));
  return Math.hypot(...gaps, 1e-6);
}

// Which choice has the wanted label, or else the nearest bias; and whether that is the same.
function nearest(choices, wanted, otherwise) {
  const gaps = choices.map((choice) => (wanted ? voltsBetween(choice.label, wanted) : NaN));
  const least = Math.min(...gaps.filter((gap) => !Number.isNaN(gap)));
  return least === Infinity ? [otherwise, true] : [gaps.indexOf(least), least < 0.006];
}

// What a page holds for each of its sections.
function sectionsIn(root) {
  const { sections, choices, first } = readJson(root);
  return sections.map((figures, i) => {
    const node = root.querySelector(`[data-section="${i}"]`);
    return { node, title: textOf(node.querySelector("h3")), figures, choices: choices[i], first: first[i] };
  });
}

function figuresAt({ figures, choices }, i) {
  return choices.length ? [...choices[i].figures, ...picked(figures, i)] : figures;
}

// The figures of a section, with the curves of the same section of other dies.
function overlaid(section, index, others) {
  const figures = structuredClone(figuresAt(section, index));
  const stem = (figure) => figure.title.split(",")[0];
  others.forEach(({ name, sections }, n) => {
    const theirs = sections.find((each) => each.title === section.title);
    if (!theirs) return;
    const [i, isSame] = nearest(theirs.choices, section.choices[index]?.label, 0);
    const told = isSame ? name : `${name} at ${theirs.choices[i].label}`;
    const remaining = [...figuresAt(theirs, i)];
    for (const figure of figures) {
      const place = remaining.findIndex((each) => stem(each) === stem(figure));
      if (place < 0) continue;
      const traces = remaining.splice(place, 1)[0].data.filter((trace) => !trace.type && !trace.fill);
      figure.data.push(...traces.map((trace, k) => asOverlay(trace, told, n, k, traces.length > 2)));
    }
  });
  return figures;
}

// A family keeps its colours, so that like is compared with like. One curve and its model take the die's colour.
function asOverlay(trace, name, n, k, isFamily) {
  const colour = isFamily ? {} : { color: COLOURS[(n + 2) % COLOURS.length] };
  return {
    ...trace,
    name: plain(name),
    legendgroup: name,
    showlegend: k === 0,
    opacity: 0.75,
    line: { ...trace.line, ...colour, dash: DASHES[n % DASHES.length] },
    marker: { ...trace.marker, ...colour, symbol: SYMBOLS[n % SYMBOLS.length] },
  };
}

// Fills in the sections of a device or a family. The menus of one name move together.
function drawSections(root, others = []) {
  const sections = sectionsIn(root);
  const menuOf = (section) => section.node.querySelector("select");

  function show(section, index, isSame = true) {
    const part = (name) => section.node.querySelector(`[data-part="${name}"]`);
    if (section.choices.length) {
      menuOf(section).selectedIndex = index;
      const instead = isSame ? "" : `This has no ${chosen.get(menuOf(section).dataset.part)}, so the nearest is shown. `;
      part("chosen-hint").textContent = instead + section.choices[index].hint;
      section.node.querySelectorAll("[data-choice]").forEach((each) => (each.hidden = each.dataset.choice !== `${index}`));
    }
    draw(part("figures"), overlaid(section, index, others));
    if (!part("legend")) return;
    const key = (curve) => Object.assign(element("span", `━ ${curve.name}`), { className: "key", style: `color: ${curve.line?.color}` });
    part("legend").replaceChildren(...section.figures[0].data.flatMap((curve) => [key(curve), " "]));
  }

  const follow = (section) => show(section, ...nearest(section.choices, chosen.get(menuOf(section).dataset.part), section.first));

  for (const section of sections) {
    const select = menuOf(section);
    if (!select) {
      show(section, 0);
      continue;
    }
    const menu = select.dataset.part;
    const labels = (each) => JSON.stringify(each.choices.map((choice) => choice.label));
    select.replaceChildren(...section.choices.map((choice) => new Option(choice.label, choice.label)));
    select.onchange = () => {
      const index = select.selectedIndex;
      chosen.set(menu, select.value);
      for (const each of sections.filter((other) => menuOf(other)?.dataset.part === menu)) {
        if (labels(each) === labels(section)) show(each, index); // a bias may have been measured twice
        else follow(each);
      }
    };
    follow(section);
  }
  const bias = root.querySelector('[data-part="bias"]');
  if (bias && !chosen.has("bias")) chosen.set("bias", bias.value); // so that the next die shows the same
  offerDownloads(root);
}
