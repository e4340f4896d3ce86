// Taking tables away: as CSV files of numbers, and on paper.
"use strict";

const POWERS = { a: -18, f: -15, p: -12, n: -9, "µ": -6, "μ": -6, u: -6, m: -3, k: 3, M: 6, G: 9, T: 12 };
const WITH_PREFIX = /^([afpnµμumkMGT])((?:V|A|Ω|S|F|H|Hz|s|W|J|m)(?:\/(?:dec|K|m|Hz|V))?)$/;
const NUMBER = "[-+]?(?:\\d+\\.?\\d*|\\.\\d+)(?:e[-+]?\\d+)?";
const QUANTITY = new RegExp(`^(${NUMBER})(?: ?± ?(${NUMBER}|undetermined))?(?: ?(%)| ([^\\s,]{1,8}))?(?:, (\\w+))?$`);
const RANGE = new RegExp(`^(${NUMBER}) to (${NUMBER}) %$`); // the yield of an unfinished wafer
const PAPER_WIDTH = 710; // of A4 within its margins, in pixels

// Gives each table a button, and the number of its rows where some may be out of view.
function offerDownloads(root) {
  for (const table of root.querySelectorAll(".wide:not(.table .wide) > table")) {
    const button = Object.assign(element("button", "CSV"), { className: "download", onclick: () => saveTable(table) });
    const count = table.querySelectorAll("tbody tr").length;
    const foot = Object.assign(element("p", "", button, count > 10 ? ` ${count} rows` : ""), { className: "foot" });
    const frame = Object.assign(element("div"), { className: "table" });
    table.parentElement.before(frame);
    frame.append(table.parentElement, foot);
  }
}

function cellText(cell) {
  if (cell.querySelector(".simulated")) return textOf(cell.firstChild); // that mark gets a column of its own
  const spread = cell.querySelector("small");
  if (!spread) return textOf(cell);
  return `${cell.firstChild.textContent} ± ${spread.textContent.replace("± ", "")}`;
}

// A cell such as "18.25 ± 0.27 nJ/K", in SI units. It is null if the cell holds no number.
function quantityIn(text) {
  const [, value, spread, percent, written, remark] = text.replaceAll("−", "-").match(QUANTITY) ?? [];
  if (value === undefined) return null;
  const [, prefix, base] = written?.match(WITH_PREFIX) ?? [];
  const inSi = (digits) => Number((Number(digits) * 10 ** (POWERS[prefix] ?? 0)).toPrecision(12));
  const uncertainty = spread === undefined || spread === "undetermined" ? "" : inSi(spread);
  return { value: inSi(value), uncertainty, unit: percent ?? base ?? written ?? "", remark: remark ?? "" };
}

// The columns of a file for one column of a page: the values, and any uncertainties, units and remarks.
function columnsOf(heading, texts) {
  if (texts.some((text) => RANGE.test(text))) {
    const end = (name, part) => columnsOf(`${heading} ${name}`, texts.map((text) => text.replace(RANGE, `${part} %`)));
    return [...end("at least", "$1"), ...end("at most", "$2")];
  }
  if (!heading && !texts.some(Boolean)) return []; // it holds a picture
  const quantities = texts.map(quantityIn);
  const known = quantities.filter(Boolean);
  if (!known.length) return [[heading, ...texts]];
  const units = new Set(known.map((each) => each.unit));
  const name = units.size === 1 && known[0].unit ? `${heading} (${known[0].unit})` : heading;
  const part = (title, key) => [title, ...quantities.map((each) => each?.[key] ?? "")];
  const columns = [[name, ...quantities.map((each, i) => each?.value ?? (texts[i] === "–" ? "" : texts[i]))]];
  if (known.some((each) => each.uncertainty !== "")) columns.push(part(`${name} uncertainty`, "uncertainty"));
  if (units.size > 1) columns.push(part(`${heading} unit`, "unit"));
  if (known.some((each) => each.remark)) columns.push(part(`${heading} remark`, "remark"));
  return columns;
}

// A spreadsheet would run text that starts like a formula. After an apostrophe, it does not.
function csvCell(cell) {
  if (typeof cell === "number") return cell;
  const text = /^[=+\-@]/.test(cell) ? `'${cell}` : cell;
  return /[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveTable(table) {
  const rows = [...table.querySelectorAll("tbody tr")];
  const body = rows.map((row) => [...row.cells].map(cellText));
  const headings = table.tHead ? [...table.tHead.rows[0].cells].map(textOf) : body[0].map((_, i) => (i ? "Value" : "Name"));
  const isName = (heading) => ["Lot", "Wafer", "Device"].includes(heading); // wafer 007 is no number
  const columns = headings.flatMap((heading, i) => {
    const texts = body.map((row) => row[i] ?? "");
    return isName(heading) ? [[heading, ...texts]] : columnsOf(heading, texts);
  });
  const context = contextOf(table);
  const simulated = rows.map((row) => Number(context.includes("simulated data") || row.querySelector(".simulated") !== null));
  if (simulated.includes(1)) columns.push(["simulated", ...simulated]);
  const lines = columns[0].map((_, row) => columns.map((column) => csvCell(column[row])).join(","));
  const file = new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" }); // the mark tells Excel of UTF-8
  const download = `${fileName([textOf(table.caption), ...context])}.csv`;
  const link = Object.assign(element("a"), { href: URL.createObjectURL(file), download });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// A table shrinks until all its columns are on the paper, and a figure keeps the width that it was drawn for.
function fitToPaper() {
  const hidden = [...document.querySelectorAll("[data-choice][hidden]")];
  hidden.forEach((part) => (part.hidden = false));
  for (const table of document.querySelectorAll("main table")) {
    table.style.width = "min-content";
    const wraps = table.matches(".text, .text *, .list");
    table.style.setProperty("--fit", Math.min(0.8, PAPER_WIDTH / (table.offsetWidth + (wraps ? 260 : 20))));
    table.style.width = "";
  }
  hidden.forEach((part) => (part.hidden = true));
  for (const figure of document.querySelectorAll("figure")) figure.style.setProperty("--drawn", `${figure.offsetWidth}px`);
}

function printDevice() {
  document.body.classList.add("only-device");
  print();
}

addEventListener("beforeprint", fitToPaper);
addEventListener("afterprint", () => document.body.classList.remove("only-device"));
