
// A card for each tier: how full it and its volumes are, and what is wrong with it.

const STATE_TONES = { online: "good", draining: "warn", offline: "bad" };
const HOLDS = { hours: "Outside move_hours: no moves for now.", budget: "Its daily_budget is spent." };

function tierRemarks(tier) {
  return [
    ["bad", tier.trouble && legible(tier.trouble)],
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

// With no capacity it is as large as its file system lets it be; a bucket has no end.
const roomOf = ({ capacity, available, used, copy_bytes }) =>
  capacity ?? (available === null ? Infinity : used + copy_bytes + available);

function volumeRow(volume, colour) {
  const room = roomOf(volume), share = room ? volume.used / room : 0, path = legible(volume.path);

  return html("div", { class: `volume ${STATE_TONES[volume.state]}` },
    html("p", {}, html("span", {}, path),
         volume.state === "online" ? html("span", {}, size(volume.used)) : badge("", volume.state)),
    bar(gauge("meter", `Fill of ${path}`, share), [share, colour],
        [Math.min(volume.copy_bytes / room, Math.max(1 - share, 0)), `${colour}55`]));
}

function tierCard(tier, position, reads) {
  const room = roomOf(tier), colour = tierColour(position);
  const share = room ? tier.used / room : 0;
  const details = [plural(tier.files, "file"), reads && `${percent(tier.reads / reads)} of reads`,
                   tier.copies && `${size(tier.copy_bytes)} in copies`];

  return html("div", { class: `tier ${STATE_TONES[tier.state]}`, role: "listitem" },
    html("h2", {}, dot(colour), tier.name, badge("", tier.state)),
    html("p", { class: "amount" },
         html("span", {}, html("b", {}, size(tier.used)), room === Infinity ? "" : ` of ${size(room)}`),
         room === Infinity ? "no limit" : percent(share)),
    bar(gauge("meter", `Fill of ${tier.name}`, share),
        [share, colour], [Math.min(tier.copy_bytes / room, Math.max(1 - share, 0)), `${colour}55`]),
    html("p", { class: "subject" }, details.filter(Boolean).join(" · ")),
    ...(tier.volumes.length > 1 ? tier.volumes.map((volume) => volumeRow(volume, colour)) : []),
    ...tierRemarks(tier));
}

function drawTiers({ tiers }) {
  const reads = sum(tiers, (tier) => tier.reads);
  redraw(byId("tiers"), ...tiers.map((tier, position) => tierCard(tier, position, reads)));
}
