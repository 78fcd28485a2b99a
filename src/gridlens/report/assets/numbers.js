export function withMinus(text) {
  return text.replaceAll("-", "−");
}

export function grouped(count) {
  return count.toLocaleString("en-US");
}

/** To five significant digits; a whole number in full. */
export function numberText(value) {
  if (Number.isNaN(value)) return "";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  const size = Math.abs(value);
  if (size >= 1e9 || (size < 1e-4 && size > 0)) return withMinus(value.toExponential(2).replace("+", ""));
  return withMinus(String(size >= 1e4 ? Math.round(value) : Number(value.toPrecision(5))));
}

/** One number of decimals for a whole column, so that its points line up. */
export function columnFormat(values) {
  const sizes = [];
  const stride = Math.ceil(values.length / 2000);
  for (let k = 0; k < values.length; k += stride) {
    if (Number.isFinite(values[k]) && values[k] !== 0) sizes.push(Math.abs(values[k]));
  }
  sizes.sort((a, b) => a - b);
  const typical = sizes[Math.floor(sizes.length * 0.75)] ?? 1;
  if (typical < 1e-4 || values.every((value) => !(value % 1))) return numberText;
  const decimals = Math.max(0, (typical < 0.5 ? 2 : typical < 2 ? 4 : 3) - Math.floor(Math.log10(typical)));
  return (value) => {
    const size = Math.abs(value);
    if (!(size < 1e9)) return numberText(value);
    // A small number must not pass for zero.
    if (size > 0 && size < 10 ** -decimals) return withMinus(value.toExponential(1));
    return withMinus(value.toFixed(decimals));
  };
}
