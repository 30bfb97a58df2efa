
// Which paths are pinned, and the form that pins and unpins.

let pins = new Map();
// The dialog's latest command, {name, key, tier, answer?}. It has no answer if none came in time.
let latestCommand = null;

const withoutSlash = (key) => key.replace(/\/$/, "");
const pinOf = (key) => pins.get(withoutSlash(key));

// The pin that holds the path: the nearest at or above it, and a prefetch only if there is no other.
function pinOver(key) {
  const names = withoutSlash(key).split("/");
  const above = [...names.map((_, i) => names.slice(0, i + 1).join("/")).reverse(), ""]
    .map(pinOf).filter(Boolean);

  return above.find((pin) => !pin.expires) ?? above[0];
}

function pinInWords(key) {
  const pin = pinOver(key);
  const how = pin.expires ? `prefetched to ${pin.tier} until ${date(pin.expires)}` : `pinned to ${pin.tier}`;

  return how + (pin === pinOf(key) ? "" : ` with the folder /${nameOf(keyOf(pin))}`);
}

// A file gives its `tier`. If it is where the pin wants it, the pin's trouble is with other files.
function pinTrouble(key, tier) {
  const pin = pinOver(key);
  return pin?.trouble && tier !== pin.tier ? sentence(pin.trouble) : "";
}

function pinBadge(key, tier) {
  const pin = pinOver(key), trouble = pinTrouble(key, tier);

  if (!pin) return "";
  const title = `It is ${pinInWords(key)}. ${trouble}`.trim();
  if (trouble) return badge("warn", pin.expires ? "prefetch not met" : "pin not met", title);
  return badge("", pin.expires ? "prefetched" : "pinned", title);
}

// For the dialog, unless its note on the latest command says the same.
function pinWarnings(key, tier) {
  const trouble = latestCommand?.name !== "pin" && pinTrouble(key, tier);
  return trouble ? [notice("warn", "Its pin cannot be met.", trouble)] : [];
}

async function fetchPins() {
  pins = new Map((await ask("v1/pins")).pins.map((pin) => [keyOf(pin), pin]));
}

function sayOfPin(tone, words) {
  byId("pin-note").className = `toned ${tone}`;
  byId("pin-note").textContent = words;
}

function resetPinForm(key) {
  byId("pin-tier").replaceChildren(...tierNames.map((name) => html("option", {}, name)));
  byId("pin-tier").value = pinOver(key)?.tier ?? tierNames[0];
  latestCommand = null;
  sayOfPin("", "");
}

// The list of pins says what came of the command, also if its own answer was lost.
function drawPinOutcome() {
  if (!latestCommand) return;

  const { name, key, tier, answer } = latestCommand, listed = pinOf(key);
  const pin = listed?.tier === tier && !listed.expires ? listed : null;
  const what = answer?.files === undefined ? "" : ` ${plural(answer.files, "file")} (${size(answer.bytes)})`;

  if (name === "unpin" && (answer || !listed)) {
    sayOfPin("good", "Unpinned.");
  } else if (name === "pin" && (pin || answer)) {
    const { trouble } = pin ?? answer;

    if (trouble) sayOfPin("warn", `The pin is kept, but cannot be met. ${sentence(trouble)}`);
    else sayOfPin("good", `Pinned${what} to ${tier}.`);
  } else {
    sayOfPin("warn", `tierd has not answered, so it is not known yet whether the ${name} took effect.`);
  }
}

// One who signed in with a weaker token types a stronger one here, which the page does not keep.
function askForToken(words) {
  sayOfPin("bad", words);
  byId("token-field").hidden = false;
  byId("token").focus();
}

// After these, the command may have been carried out or not.
const isUnanswered = (error) => error.code === "unreachable" || error.code === "controller_down";

// `name` is "pin" or "unpin".
async function changePin(name, key) {
  const tier = name === "pin" ? byId("pin-tier").value : undefined;
  const token = byId("token").value.trim() || undefined, sent = { name, key, tier };
  let refusal = null;

  latestCommand = null;
  if (token && !mayBeToken(token)) return askForToken("That is not a token; check what was pasted.");
  sayOfPin("", name === "pin" ? "Pinning…" : "Unpinning…");
  try {
    sent.answer = await command(name, { encoded_path: key, tier }, token);
  } catch (error) {
    refusal = isUnanswered(error) ? null : error;
  }
  if (key !== detailKey) return; // the dialog is about something else by now
  if (!refusal) {
    latestCommand = sent;
    drawPinOutcome();
  } else if (refusal.code === "forbidden") {
    askForToken(`Your token may not ${name} files: ${refusal.message}. Enter one, and try again.`);
  } else if (refusal.code === "unauthorized") {
    askForToken("tierd does not know that token. Enter an admin token, and try again.");
  } else {
    sayOfPin("bad", `Could not ${name}: ${refusal.message}.`);
  }
}
