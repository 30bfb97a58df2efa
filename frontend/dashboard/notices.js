
// The top of the page: the connection, the mode, what needs attention, and the totals.

const code = (words) => html("code", {}, words);

function connectionNotice(error, age) {
  switch (error.code) {
  case "starting":
    return notice("warn", "tierd is starting.", `It is scanning its tiers, and serves files after that.${age}`);
  case "unreachable":
    return notice("bad", "tierd is unreachable.",
      `It has stopped, hangs, or is cut off from this browser: ${error.message}. On its machine, `,
      code("systemctl status tierd"), " or its log says why, and ", code("systemctl restart tierd"), " or ",
      code("tierd serve"), ` starts it. This page keeps trying.${age}`);
  case "controller_down":
    return notice("bad", "The cluster's controller is unreachable.", sentence(error.message),
      ` Start it again, or mend the network between it and this frontend.${age}`);
  default:
    return notice("bad", "The page could not be updated:", sentence(error.message) + age);
  }
}

function drawHealth(tone, words) {
  const marks = { good: "", warn: "", bad: "(!) " };

  redraw(byId("health"), badge(tone, words));
  document.body.classList.toggle("troubled", tone !== "good");
  document.title = `${marks[tone]}tierd${view.status?.observed ? " (observe mode)" : ""} - ${location.host}`;
}

// `error` is null while all is well; `lastSeen` is when the figures were fetched, if ever.
function drawConnection(error, lastSeen) {
  const age = lastSeen ? ` The figures below are from ${clock(lastSeen)}.` : "";

  redraw(byId("connection"), ...(error ? [connectionNotice(error, age)] : []));
  byId("live").classList.toggle("stale", Boolean(error));
  if (!error) return;
  if (error.code === "starting") drawHealth("warn", "starting");
  else drawHealth("bad", "no contact");
  for (const state of byId("live").querySelectorAll(".state")) redraw(state, badge("", "unknown"));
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

// The daemon keeps the one list of problems; the page adds none of its own.
function drawProblems({ problems }) {
  redraw(byId("notices"), ...problems.map(({ message, remedy }) =>
    notice("bad problem", sentence(message), html("span", {}, sentence(remedy)))));
  if (problems.length) drawHealth("bad", plural(problems.length, "problem"));
  else drawHealth("good", "no problems");
}

function drawOverview(status) {
  const { tiers, moves, mount } = status, reads = sum(tiers, (t) => t.timed_reads);
  const facts = [
    ["Files", count(status.files)], ["Data", size(sum(tiers, (tier) => tier.used))],
    ["Accesses", count(status.accesses)],
    ["Mean response", reads ? duration(sum(tiers, (tier) => tier.read_seconds) / reads) : "–"],
    ["Moves", count(moves.done)], ["Moved", size(moves.bytes)],
  ];

  if (status.scrub.running) facts.push(["Scrub", `${size(status.scrub.bytes)} read`]);
  if (mount) facts.push([mount.mounted ? "Mounted at" : "Not mounted at", legible(mount.path)]);
  byId("subject").textContent =
    `${status.version} · policy ${status.policy} · up ${duration(Math.ceil(status.uptime))}` +
    (moves.paused ? " · moves paused" : "") + (role ? ` · ${role} token` : "");
  drawMode(status);
  drawProblems(status);
  redraw(byId("facts"), ...facts.map(([term, value]) =>
    html("div", {}, html("dt", {}, term), html("dd", {}, value))));
}
