// A table's rows as text, in order, and filtered.
import { numberText, withMinus } from "./numbers.js";

const COMPARISONS = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

export function rowCount(table) {
  return table.columns[0]?.values.length ?? 0;
}

export function isNumeric(column) {
  return column.kind === "real" || column.kind === "whole";
}

export function cellText(column, row) {
  const value = column.values[row];
  if (column.kind === "text") return value;
  if (column.kind === "flag") return value ? "yes" : "no";
  if (column.kind === "whole") return withMinus(String(value));
  return numberText(value);
}

export function firstOrder(table) {
  return table.order ?? new Int32Array(rowCount(table)).map((_, row) => row);
}

/** Empty cells come last in both directions, and equal ones keep their order. */
export function sortedRows(rows, column, direction) {
  const keys = column.kind === "text" ? (column.ranks ??= textRanks(column.values)) : column.values;
  const known = Array.from(rows.filter((row) => !Number.isNaN(keys[row])));
  known.sort((a, b) => keys[a] < keys[b] ? -direction : keys[a] > keys[b] ? direction : 0);
  const sorted = new Int32Array(rows.length);
  sorted.set(known);
  sorted.set(rows.filter((row) => Number.isNaN(keys[row])), known.length);
  return sorted;
}

/** Numbers within texts count by value: P2 comes before P10. */
function textRanks(texts) {
  const distinct = [...new Set(texts)].filter((text) => text !== "");
  const compare = distinct.every((text) => Number.isFinite(Number(text)))
    ? (a, b) => a - b
    : new Intl.Collator("en", { numeric: true }).compare;
  const ranks = new Map();
  distinct.sort(compare).forEach((text, rank) => ranks.set(text, rank));
  return new Float32Array(texts.length).map((_, row) => ranks.get(texts[row]) ?? NaN);
}

/** Terms are parted by commas. Each is a comparison such as "bus = 4", or text to find in a cell. */
export function filteredRows(rows, columns, query) {
  const withoutUnits = (text, { heading }) => text.replaceAll(plain(heading), plain(heading).split(", ")[0]);
  const terms = columns.reduce(withoutUnits, plain(query)).split(/,\s/).map(plain).filter(Boolean);
  return terms.reduce((kept, term) => kept.filter(comparison(columns, term) ?? search(columns, term)), rows);
}

function plain(text) {
  return text.trim().toLowerCase().replaceAll("−", "-");
}

function comparison(columns, term) {
  const [, name, sign, wanted] = term.match(/^(.+?)\s*(<=|>=|<|>|=)\s*(.+)$/) ?? [];
  if (!name) return null;
  const column = columns.find(({ heading }) => plain(heading).split(", ")[0] === name) ??
    columns.find(({ heading }) => plain(heading).includes(name));
  if (!column) return null;
  if (sign === "=") {
    const number = isNumeric(column) ? Number(wanted) : NaN;
    return (row) => {
      const text = plain(cellText(column, row));
      return text === wanted || (text !== "" && Number(text) === number);
    };
  }
  const limit = column.values instanceof Float32Array ? Math.fround(wanted) : Number(wanted);
  return (row) => column.values[row] !== "" && COMPARISONS[sign](Number(column.values[row]), limit);
}

function search(columns, term) {
  // Writing out every number is slow, and needless unless the term could be part of one.
  const searched = /^[-\d.e∞]+$/.test(term) && term !== "e" ? columns : columns.filter((c) => !isNumeric(c));
  const signed = withMinus(term);
  return (row) =>
    searched.some((column) => {
      const text = cellText(column, row).toLowerCase();
      return text.includes(term) || text.includes(signed);
    });
}
