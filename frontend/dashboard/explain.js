
// The dialog about one file or folder: why it is where it is, and what can be done with it.

let detailKey = null;

function optionView(option) {
  const most = Math.max(option.stay, option.total ?? 0);
  const side = (title, total, ...parts) => html("div", { class: "side" }, title,
    bar({}, ...parts.map(([cost, colour]) => [cost / most, `var(${colour})`])), duration(total));
  const sides = option.total === null ? [] : [
    side("Stay", option.stay, [option.stay, "--waiting"]),
    side("Move", option.total, [option.there, "--waiting"], [option.move, "--moving"],
         [option.displaced, "--faint"]),
  ];

  return html("div", {},
    html("h3", {}, "To ", tierLabel(option.tier), " ",
         option.pays ? badge("good", "would pay") : badge("", "would not pay")),
    ...sides, html("p", { class: "subject" }, option.text));
}

function copyView({ tier, volume, state }) {
  return html("li", {}, tierLabel(tier), ` ${legible(volume)} `,
              state === "online" ? "" : badge(STATE_TONES[state], state));
}

// What the dialog opens with, and what it shows on request.
function fileView(file) {
  const swatch = (kind, words) => [html("span", { class: kind }), words];
  const key = html("p", { class: "key" }, ...swatch("waiting", "clients waiting"),
                   ...swatch("moving", "the move"), ...swatch("displaced", "displaced files"));
  const risk = notice("warn", "At risk.", `It should have ${file.copies_wanted} copies online.`);

  return [[html("p", { id: "summary" }, legible(file.answer)),
           ...(file.reason ? [html("p", {}, legible(file.reason))] : []),
           ...(file.at_risk ? [risk] : []), ...pinWarnings(keyOf(file), file.tier),
           html("p", { class: "subject" }, `${size(file.size)} · temperature ${file.temperature.toFixed(2)}`),
           html("ul", { id: "copies", "aria-label": "Copies" }, ...file.copies.map(copyView))],
          file.options.length ? [...file.options.map(optionView), key] : []];
}

function folderView(key) {
  const state = pinOver(key) ? `This folder is ${pinInWords(key)}. ` : "";
  return [[html("p", {}, `${state}A pin holds every file that is in the folder, or ever will be.`),
           ...pinWarnings(key)], []];
}

function drawDetail(answer, options) {
  redraw(byId("explanation"), ...answer);
  redraw(byId("options"), ...options);
  byId("weighing").hidden = !options.length;
}

const refreshDetail = latestOnly(
  async () => (detailKey.endsWith("/") ? folderView(detailKey)
    : fileView(await ask(`v1/explain/${detailKey}`))),
  (view) => {
    drawDetail(...view);
    byId("unpin").setAttribute("aria-disabled", !pinOf(detailKey));
    drawPinOutcome();
  },
  (error) => drawDetail([notice("bad", "No explanation:", `${error.message}.`)], []));

function openDetail(key) {
  detailKey = key;
  byId("detail-name").textContent = nameOf(key);
  fill(byId("download"), downloadAttributes(key), []);
  byId("download").hidden = key.endsWith("/");
  drawDetail([], []);
  resetPinForm(key);
  byId("detail").showModal();
  refreshDetail();
}

async function actOnDetail(name) {
  await changePin(name, detailKey);
  await refreshFiles();
  await refreshDetail();
}

function setUpDetail() {
  let opener = null;

  document.addEventListener("click", ({ target }) => {
    if (!target.dataset.open) return;
    opener = [target.closest("[id]"), target.dataset.key];
    openDetail(target.dataset.open);
  });
  byId("close").onclick = () => byId("detail").close();
  // The button that opened the dialog may have been redrawn since.
  byId("detail").onclose = () => {
    if (opener) focusOn(...opener);
    opener = null;
  };
  byId("pin-form").onsubmit = (event) => {
    event.preventDefault();
    actOnDetail("pin");
  };
  byId("unpin").onclick = () => actOnDetail("unpin");
}
