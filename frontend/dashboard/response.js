
// Response time and load over time, from the differences between the daemon's counters.

const MOST_SAMPLES = 300;
const ALL_TIERS_COLOUR = "#8a93a0";
const samples = []; // {time, seconds, tiers: [{reads, waited}]}
let previousStatus = null;

function takeSample(status) {
  const before = previousStatus;
  previousStatus = status;
  // A restart resets the counters, and may bring other tiers.
  if (before?.tiers.length !== status.tiers.length || status.uptime <= before.uptime ||
      status.tiers.some((tier, i) => tier.timed_reads < before.tiers[i].timed_reads)) {
    samples.length = 0;
    return;
  }
  samples.push({
    time: Date.now() / 1000,
    seconds: status.uptime - before.uptime,
    tiers: status.tiers.map((tier, i) => ({
      reads: tier.timed_reads - before.tiers[i].timed_reads,
      waited: tier.read_seconds - before.tiers[i].read_seconds,
    })),
  });
  if (samples.length > MOST_SAMPLES) samples.shift();
}

function meanResponse(tiers) {
  const reads = sum(tiers, (tier) => tier.reads);
  return reads && sum(tiers, (tier) => tier.waited) / reads;
}

function drawResponse() {
  const byTier = (value) => tierNames.map((name, i) =>
    ({ name, colour: tierColour(i), values: samples.map((sample) => value(sample.tiers[i], sample)) }));
  const all = { name: "all", colour: ALL_TIERS_COLOUR,
                values: samples.map((sample) => meanResponse(sample.tiers)) };
  const labels = samples.map((sample) => clock(sample.time));
  const axis = { xs: samples.map((_, i) => i), labels, heading: (i) => labels[i], xTitle: "" };

  redraw(byId("legend"), ...[...byTier(() => 0), all].map((line) =>
    html("small", {}, dot(line.colour), line.name)));
  if (samples.length < 2 || !all.values.some(Boolean)) {
    redraw(byId("charts"), html("p", { class: "subject" }, "No reads yet."));
  } else if (!byId("charts").querySelector("svg:hover")) { // it holds still to be read
    drawCharts(byId("charts"), [
      { ...axis, title: "Mean response (0 with no reads)", format: duration,
        lines: [all, ...byTier((tier) => meanResponse([tier]))] },
      { ...axis, title: "Reads a second", format: compact,
        lines: byTier((tier, sample) => tier.reads / sample.seconds) },
    ]);
  }
}
