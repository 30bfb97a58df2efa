
// Small elements, and redrawing that leaves the reader's focus and selection alone.

const TIER_COLOURS = ["#2f6fe4", "#23944e", "#c945a8", "#12a5b8", "#b5651d", "#7d5bd6", "#98a81f"];
const tierColour = (position) => TIER_COLOURS[position % TIER_COLOURS.length];
const tierNames = []; // fastest first
const tierLabel = (name) =>
  html("span", { class: "label" }, dot(tierColour(tierNames.indexOf(name))), name);

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const size = (value) => (value ? bytes(value) : "0 B");
const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");
const date = (seconds) => new Date(1000 * seconds).toLocaleString("sv").slice(0, -3);
const badge = (tone, words, title) =>
  html("span", { class: `badge ${tone}`, ...(title && { title }) }, words);
const notice = (tone, title, ...words) =>
  html("p", { class: `notice ${tone}` }, html("b", {}, title), " ", ...words);
// The daemon's messages may lack a full stop. Their first word may be a name, so its case stays.
const sentence = (text) => legible(text).replace(/(?<![.!?])$/, ".");

// Each of `parts` is [share of the whole, colour].
const bar = (attributes, ...parts) => html("div", { class: "bar", ...attributes },
  ...parts.map(([share, colour]) =>
    html("span", { style: `width:${100 * Math.min(share || 0, 1)}%;background:${colour}` })));
const gauge = (role, label, share) =>
  ({ role, "aria-label": label, "aria-valuenow": Math.round(100 * Math.min(share || 0, 1)) });

// Replaces the children only if they differ. Focus returns to the element with the same data-key.
function redraw(parent, ...children) {
  const same = children.length === parent.children.length &&
    children.every((child, i) => child.isEqualNode(parent.children[i]));
  if (same) return;
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...children);
  if (key) focusOn(parent, key);
}

function focusOn(parent, key) {
  parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

function redrawTable(table, titles, rows) {
  const fresh = html("table", {});
  if (rows.length) drawTable(fresh, titles, rows.map((cells) => ({ cells })));
  redraw(table, ...fresh.children);
}

// Wraps `ask`, so that an answer which a later question has overtaken is dropped.
function latestOnly(ask, show, fail) {
  let latest = 0;
  return async () => {
    const turn = ++latest;
    try {
      const answer = await ask();
      if (turn === latest) show(answer);
    } catch (error) {
      if (turn === latest) fail(error);
    }
  };
}
