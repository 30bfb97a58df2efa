
// The top of the page: the connection, the mode, what needs attention, and the totals.

// `error` is null while all is well; `lastSeen` is when the figures were fetched, if ever.
function drawConnection(error, lastSeen) {
  const age = lastSeen ? ` The figures below are from ${clock(lastSeen)}.` : "";
  const [tone, title, words] = {
    starting: ["warn", "tierd is starting.", "It is scanning its tiers, and serves files after that."],
    unreachable: ["bad", "tierd is unreachable.", "This page keeps trying."],
    unauthorized: ["bad", "tierd needs a valid token.", "Reload the page to give one."],
  }[error?.code] ?? ["bad", "The page could not be updated:", `${error?.message}.`];

  redraw(byId("connection"), ...(error ? [notice(tone, title, words + age)] : []));
  byId("live").classList.toggle("stale", Boolean(error));
}

function savingsInWords({ moves, moved_bytes, waited_seconds, saved_seconds, net_saved_seconds }) {
  if (!moves) return "So far tierd would have moved nothing.";
  const change = saved_seconds < 0 ? "more" : "less", saved = Math.abs(saved_seconds);
  return `tierd would have made ${plural(moves, "move")} (${size(moved_bytes)}), and clients would ` +
    `have waited ${duration(saved)} ${change} (${percent(saved / (waited_seconds || 1))}). ` +
    `After the cost of moving, that is a ${net_saved_seconds < 0 ? "loss" : "saving"} of ` +
    `${duration(Math.abs(net_saved_seconds))}.`;
}

function drawMode({ observed }) {
  document.body.classList.toggle("observing", Boolean(observed));
  byId("observe").hidden = !observed;
  if (observed) {
    redraw(byId("observe"), html("b", {}, "Observe mode: no file is being moved"),
           html("span", {}, savingsInWords(observed)));
  }
}

const UNREADABLE = "Files with no other copy cannot be read until it is back.";

function troubles({ tiers, moves, at_risk, same_drive }) {
  const found = tiers.filter((tier) => tier.state === "offline").map((tier) =>
    notice("bad", `Tier ${tier.name} is offline.`, UNREADABLE));
  const lost = tiers.filter((tier) => tier.state !== "offline")
    .flatMap((tier) => tier.volumes).filter((volume) => volume.state === "offline");
  const damaged = sum(tiers, (tier) => tier.damaged);
  const quarantined = sum(tiers, (tier) => tier.quarantined ?? 0);

  found.push(...lost.map((volume) =>
    notice("bad", `The disk ${legible(volume.path)} is offline.`, UNREADABLE)));
  if (at_risk) {
    found.push(notice("warn", `${plural(at_risk, "file")} at risk.`,
                      "They have fewer copies than the config asks for. tierd makes more " +
                      "wherever another disk has room."));
  }
  if (same_drive) {
    found.push(notice("warn", `The copies of ${plural(same_drive, "file")} share a drive.`,
                      "They would be lost together. Add a path on another drive."));
  }
  if (damaged) {
    found.push(notice("bad", `${plural(damaged, "damaged file")}.`,
                      "The log names each one. Restore it from a backup, or delete it."));
  }
  if (quarantined) {
    found.push(notice("warn", `${plural(quarantined, "file")} in quarantine.`,
                      "Look under .tierd/quarantine on the tier, keep what you need, and delete the rest."));
  }
  if (moves.paused) found.push(notice("warn", "Moves are paused.", "tierctl resume lets them go on."));
  return found;
}

function drawOverview(status) {
  const { tiers, moves } = status, found = troubles(status), reads = sum(tiers, (t) => t.timed_reads);
  const facts = [
    ["Files", count(status.files)], ["Data", size(sum(tiers, (tier) => tier.used))],
    ["Accesses", count(status.accesses)],
    ["Mean response", reads ? duration(sum(tiers, (tier) => tier.read_seconds) / reads) : "–"],
    ["Moves", count(moves.done)], ["Moved", size(moves.bytes)],
  ];

  if (status.scrub.running) facts.push(["Scrub", `${size(status.scrub.bytes)} read`]);
  document.title = `${found.length ? "(!) " : ""}tierd${status.observed ? " (observe mode)" : ""}` +
    ` - ${location.host}`;
  byId("subject").textContent =
    `${status.version} · policy ${status.policy} · up ${duration(Math.ceil(status.uptime))}`;
  drawMode(status);
  redraw(byId("notices"), ...found);
  redraw(byId("facts"), ...facts.map(([term, value]) =>
    html("div", {}, html("dt", {}, term), html("dd", {}, value))));
}
