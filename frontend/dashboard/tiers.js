
// A card for each tier: how full it and its volumes are, and what is wrong with it.

const STATE_TONES = { online: "good", draining: "warn", offline: "bad" };
const AILMENTS = { full: ["warn", "full"], "read-only": ["warn", "read-only"],
                   slow: ["bad", "slow to answer"], gone: ["bad", "offline"] };
const LEAST_OTHERS = 0.01; // of a tier; less than that may be just the file system's overhead
const HOLDS = { hours: "Outside move_hours: no moves for now.", budget: "Its daily_budget is spent." };

function tierRemarks(tier) {
  return [
    ["bad", tier.damaged && plural(tier.damaged, "damaged file")],
    ["warn", tier.quarantined &&
      `${plural(tier.quarantined, "file")} in quarantine (${size(tier.quarantined_bytes)}).`],
    ["warn", tier.watched_by && tier.watched_by !== "fanotify" &&
      `Watched by ${tier.watched_by}: other programs' reads are not seen.`],
    ["warn", tier.state === "draining" &&
      (tier.files ? `${plural(tier.files, "file")} still to leave.` : "No file is left on it.")],
    ["warn", tier.unmovable && `${plural(tier.unmovable, "file")} could not be moved.`],
    ["warn", HOLDS[tier.hold]],
    ["warn", tier.rebalancing && "Being rebalanced."],
    ["warn", tier.as_fast_as.length && `As fast as ${tier.as_fast_as.join(" and ")}, so they exchange no files.`],
    ["warn", tier.scanning && "Being scanned."],
  ].filter(([, words]) => words).map(([tone, words]) => html("p", { class: `toned ${tone}` }, words));
}

// Of a tier or a volume: [tone, words] for each badge. One that drains may be sick too.
function conditionsOf({ state, health }) {
  if (health === "healthy") return [[STATE_TONES[state], state]];
  return [AILMENTS[health], ...(state === "draining" ? [["warn", state]] : [])];
}

function tierConditions(tier) {
  const sick = tier.volumes.filter((volume) => volume.health !== tier.health);
  const tone = sick.some((volume) => volume.state === "offline") ? "bad" : "warn";

  return sick.length && tier.state === "online" && tier.health === "healthy"
    ? [[tone, "degraded"]] : conditionsOf(tier);
}

const stateBadges = (conditions) =>
  html("span", { class: "state" }, ...conditions.map(([tone, words]) => badge(tone, words)));

// `room` is its capacity, or else the size of its file systems; a bucket may have no end. `others`
// is the part of that which the tier neither has nor can get from them.
function spaceOf({ capacity, total, available, used, copy_bytes }) {
  const room = capacity ?? total ?? Infinity;

  return { room, others: available === null ? 0 : Math.max(room - used - copy_bytes - available, 0) };
}

// The bar is of the whole file system, whoever has filled it.
function volumeView(volume, colour, alone) {
  const { total, available, used, copy_bytes } = volume, path = legible(volume.path);
  const known = volume.state !== "offline" && available !== null && total > 0;
  const conditions = alone ? [] : conditionsOf(volume).filter(([tone]) => tone !== "good");
  const others = Math.max(total - available - used - copy_bytes, 0);

  return html("div", { class: "volume" },
    html("p", {}, html("span", { class: "subject" }, path), conditions.length ? stateBadges(conditions) : ""),
    ...(known ? [
      html("p", { class: "free" }, html("span", {}, `${size(available)} free of ${size(total)}`),
           alone ? "" : html("span", { class: "subject" }, `holds ${size(used + copy_bytes)}`)),
      bar(gauge("meter", `Fill of ${path}`, 1 - available / total),
          [(used + copy_bytes) / total, colour], [others / total, "var(--others)"])] : []),
    ...(volume.trouble ? [html("p", { class: "toned bad" }, legible(volume.trouble))] : []));
}

function othersInWords({ capacity, available }, others) {
  if (!others) return "";
  return capacity === null ? `${size(others)} of other data` : `disk space for only ${size(available)} more`;
}

function tierCard(tier, position, reads) {
  const { room, others } = spaceOf(tier), colour = tierColour(position);
  const conditions = tierConditions(tier);
  const share = room ? (tier.used + tier.copy_bytes - tier.spare_bytes + others) / room : 1; // spares give way
  const unknown = tier.state === "offline" ? "" : "no limit";
  const details = [plural(tier.files, "file"), reads && `${percent(tier.reads / reads)} of reads`,
                   tier.copies && `${size(tier.copy_bytes)} in copies`,
                   othersInWords(tier, others / room > LEAST_OTHERS && others)];

  return html("div", { class: `tier ${conditions[0][0]}`, role: "listitem" },
    html("h2", {}, dot(colour), tier.name, stateBadges(conditions)),
    html("p", { class: "amount" },
         html("span", {}, html("b", {}, size(tier.used)), room === Infinity ? "" : ` of ${size(room)}`),
         room === Infinity ? unknown : percent(share)),
    room === Infinity ? "" : bar(gauge("meter", `Fill of ${tier.name}`, share), [tier.used / room, colour],
        [Math.min(tier.copy_bytes / room, Math.max(1 - tier.used / room, 0)), `${colour}55`],
        [others / room, "var(--others)"]),
    html("p", { class: "subject" }, details.filter(Boolean).join(" · ")),
    ...tierRemarks(tier),
    ...tier.volumes.map((volume) => volumeView(volume, colour, tier.volumes.length === 1)));
}

function drawTiers({ tiers }) {
  const reads = sum(tiers, (tier) => tier.reads);
  redraw(byId("tiers"), ...tiers.map((tier, position) => tierCard(tier, position, reads)));
}
