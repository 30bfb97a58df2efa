// Lays the study out on the page. sim/report/output_report.c writes the data.

const study = JSON.parse(byId("data").textContent);
const COLOURS = {
  "rl": "#2f6fe4", "rl-ft": "#12a5b8", "rl-dt": "#7d5bd6", "rl-st": "#5fb0f0", "rule1": "#e0483e",
  "rule2": "#b5651d", "rule3": "#f08fa0", "lru": "#f08a24", "lfu": "#98a81f", "gdsf": "#c945a8",
  "popularity": "#23944e", "none": "#8a93a0", "clairvoyant": "#c9a400",
};
const resultsAt = (point) => study.results.filter((result) => result.point === point);
const pictured = resultsAt(0);
const policies = pictured.map((result) => result.policy);
const tierNames = pictured[0].tiers.map((tier) => tier.name);
const sweptKeys = Object.keys(pictured[0].sweep ?? {});
const colourOf = (policy) => COLOURS[policy] ?? "#0c7c6c";
const named = (policy) => [dot(colourOf(policy)), policy];
const ranked = (results) => results.toSorted((a, b) => a.total_cost - b.total_cost);
const decode = (text, i) => text.charCodeAt(i) - "a".charCodeAt(0);

// Thirteen lines are a tangle, so start with the learner, the best others and the usual rules.
function firstShown() {
  const best = ranked(pictured).filter((r) => !r.foresees).slice(0, 2).map((r) => r.policy);
  const few = ["rl", "rule1", "lru", ...best];
  return new Set(policies.filter((policy) => policies.length <= 6 || few.includes(policy)));
}
const view = { point: 0, axis: sweptKeys[0], shown: firstShown(), player: null };
const shownOf = (results) => results.filter((result) => view.shown.has(result.policy));

function drawFacts() {
  const { requests, seconds, files, bytes: total } = study.workload;
  const facts = [["Requests", count(requests)], ["Over", duration(seconds)], ["Files", count(files)],
                 ["Data", bytes(total)]];
  for (const { name, capacity } of resultsAt(view.point)[0].tiers)
    facts.push([`Tier ${name}`, capacity === null ? "unlimited" : bytes(capacity)]);
  if (study.seeds > 1) facts.push(["Seeds", count(study.seeds)]);
  byId("facts").replaceChildren(...facts.map(([term, value]) =>
    html("div", {}, html("dt", {}, term), html("dd", {}, value))));
  byId("notes").replaceChildren(
    ...study.notes.split("\n").filter(Boolean).map((note) => html("li", {}, note)));

  const at = sweptKeys.map((key) => `${key} = ${resultsAt(view.point)[0].sweep[key]}`).join(", ");
  byId("verdict").textContent = (at && `At ${at}, `) + study.points[view.point].verdict;
}

function drawRanking() {
  const results = ranked(resultsAt(view.point)), most = results.at(-1).total_cost || 1;
  const best = results.find((result) => !result.foresees);
  const priced = results.some((result) => result.money > 0);
  const part = (kind, cost) => html("span", { class: kind, style: `width:${100 * cost / most}%` });

  byId("cost-lead").textContent =
    `Cost is the time that clients wait, plus ${study.points[view.point].move_cost} times the ` +
    "time spent moving. J is the cost over that of never moving a file; lower is better." +
    (study.seeds > 1 ? " ± is the 95% interval over the seeds." : "") +
    (results.some((r) => r.foresees) ? " clairvoyant knows the future, so it is only a yardstick." : "");
  drawTable(byId("ranking"),
    ["Policy", "J", "", "Mean", "p50", "p95", "p99", "Moves", "Moved", ...(priced ? ["Money"] : [])],
    results.map((r) => ({
      kind: r === best ? "best" : r.foresees && "foresees",
      cells: [named(r.policy),
              r.relative_cost.toFixed(3) + (r.interval ? ` ± ${r.interval.relative_cost.toFixed(3)}` : ""),
              html("div", { class: "bar" }, part("waiting", r.response_seconds),
                   part("moving", r.total_cost - r.response_seconds)),
              ...[r.response_mean, r.response_p50, r.response_p95, r.response_p99].map(duration),
              count(r.moves), bytes(r.moved_bytes), ...(priced ? [short(r.money)] : [])],
    })));
}

function drawTiers() {
  drawTable(byId("tiers"),
    ["Policy", "Estimated response", ...tierNames.flatMap((name) => [`${name} fill`, "served"])],
    ranked(resultsAt(view.point)).map((r) => ({
      cells: [named(r.policy), `${short(r.estimated_response)} s`, ...r.tiers.flatMap((tier) => [
        tier.fill === null ? bytes(tier.used) : percent(tier.fill),
        percent(tier.requests / Math.max(1, r.reads + r.writes))])],
    })));
}

// The chosen point, with the settings in `change` in place of its own.
function pointWith(change) {
  const wanted = { ...resultsAt(view.point)[0].sweep, ...change };
  return study.results.find((r) => sweptKeys.every((key) => r.sweep[key] === wanted[key])).point;
}
const valuesOf = (key) => [...new Set(study.results.map((result) => result.sweep[key]))];

function addSweepControls() {
  const menu = (label, values, choose) => {
    const select = html("select", {}, ...values.map((value) => html("option", { value }, value)));
    select.addEventListener("change", () => {
      choose(select.value);
      drawAll();
    });
    byId("sweep-controls").append(html("label", {}, `${label} `, select));
  };
  if (sweptKeys.length > 1) menu("Draw along", sweptKeys, (key) => { view.axis = key; });
  for (const key of sweptKeys)
    menu(key, valuesOf(key), (value) => { view.point = pointWith({ [key]: value }); });
  byId("sweep").hidden = false;
  byId("sweep-charts").before(byId("legend"));
}

function drawSweep() {
  const labels = valuesOf(view.axis);
  const rows = labels.map((value) => shownOf(resultsAt(pointWith({ [view.axis]: value }))));
  const chart = (title, key, format) => ({
    title, format, labels, xs: labels.map((_, i) => i), xTitle: view.axis,
    heading: (i) => `${view.axis} = ${labels[i]}`,
    lines: rows[0].map(({ policy }, column) => ({
      name: policy, colour: colourOf(policy), values: rows.map((row) => row[column][key]),
      spread: rows.map((row) => row[column].interval?.[key] ?? 0),
    })),
  });
  const priced = study.results.some((result) => result.money > 0);
  drawCharts(byId("sweep-charts"), [
    chart("J, the cost over that of never moving", "relative_cost", short),
    chart("Mean response", "response_mean", duration),
    chart("Bytes moved", "moved_bytes", bytes),
    priced ? chart("Money", "money", short) : chart("99th percentile", "response_p99", duration)]);
}

// Samples hold running totals; this gives what each stretch added.
function stretches(series) {
  return series.map((sample, i) => {
    const gain = (at, tier) => tier === undefined ? sample[at] - (series[i - 1]?.[at] ?? 0)
      : sample[at][tier] - (series[i - 1]?.[at][tier] ?? 0);
    return { requests: gain(1), accesses: gain(2), waited: gain(3), movedSoFar: sample[4],
             up: (tier) => gain(5, tier), down: (tier) => gain(6, tier) };
  });
}

function drawOverTime() {
  const { series } = resultsAt(view.point)[0];
  byId("over-time").hidden = !series;
  if (!series) return;
  const chart = (title, format, measure) => ({
    title, format, xs: series.map((sample) => sample[1]), xTitle: "requests served",
    heading: (i) => `${count(series[i][1])} requests, ${duration(series[i][0])} in`,
    lines: shownOf(resultsAt(view.point)).map((r) => ({
      name: r.policy, colour: colourOf(r.policy), values: stretches(r.series).map(measure) })),
  });
  drawCharts(byId("time-charts"), [
    chart("Mean response", duration, (s) => s.waited / Math.max(1, s.accesses)),
    chart("Bytes moved so far", bytes, (s) => s.movedSoFar)]);
  drawCharts(byId("transfer-charts"), tierNames.slice(1).flatMap((below, tier) => [
    chart(`Up to ${tierNames[tier]}`, compact, (s) => 1000 * s.up(tier) / s.requests),
    chart(`Down to ${below}`, compact, (s) => 1000 * s.down(tier + 1) / s.requests)]));
}

function cellsOn(frame, tier) {
  const cells = [];
  for (let i = 0; i < study.sampled; i++) {
    if (decode(frame.tiers, i) !== tier) continue;
    const [name, size, requests] = study.files[i], heat = decode(frame.heat, i);
    cells.push({ heat, tip: () => [html("b", {}, name),
      `${bytes(size)}, ${count(requests)} requests in all, temperature ${heat / 10}`] });
  }
  return cells;
}

// The most files that each tier ever shows, so that nothing jumps as the slider moves.
for (const result of pictured) {
  result.room = tierNames.map(
    (_, tier) => Math.max(...result.frames.map((frame) => cellsOn(frame, tier).length)));
}

function drawHeat() {
  const moment = Number(byId("moment").value), results = shownOf(pictured);
  const { time, requests } = pictured[0].frames[moment];
  const figureOf = (result, tier) => {
    const { name, capacity } = result.tiers[tier], used = result.frames[moment].used[tier];
    const fullness = capacity ? `${percent(used / capacity)} full` : bytes(used);
    const share = Math.max(...results.map((other) => other.room[tier]));
    return html("figure", { style: `flex-grow:${share}` },
      html("figcaption", {}, `${name}, ${fullness}`),
      html("canvas", { role: "img", "aria-label": `Files on ${name} under ${result.policy}` }));
  };

  byId("moment-text").textContent =
    requests ? `${count(requests)} requests, ${duration(time)} in` : "at the start";
  byId("heatmaps").replaceChildren(...results.map((result) =>
    html("div", { class: "heatmap" }, html("h3", {}, ...named(result.policy)),
         html("div", {}, ...tierNames.map((_, tier) => figureOf(result, tier))))));
  byId("heatmaps").querySelectorAll("canvas").forEach((canvas, i) => {
    const tier = i % tierNames.length, result = results[Math.floor(i / tierNames.length)];
    drawHeatmap(canvas, cellsOn(result.frames[moment], tier), result.room[tier]);
  });
  drawTable(byId("busiest"), ["File", "Size", "Requests", ...results.map((r) => r.policy)],
    study.files.slice(study.sampled).map(([name, size, asked], i) => ({
      cells: [name, bytes(size), count(asked), ...results.map(
        (r) => tierNames[decode(r.frames[moment].tiers, study.sampled + i)] ?? "–")],
    })));
}

function stopPlaying() {
  clearInterval(view.player);
  view.player = null;
  byId("play").textContent = "Play";
}

function addHeatControls() {
  const slider = byId("moment"), last = pictured[0].frames.length - 1;
  slider.max = slider.value = last;
  slider.addEventListener("input", () => {
    stopPlaying();
    drawHeat();
  });
  byId("play").addEventListener("click", () => {
    if (view.player) return stopPlaying();
    if (Number(slider.value) === last) slider.value = 0;
    byId("play").textContent = "Pause";
    view.player = setInterval(() => {
      slider.stepUp();
      drawHeat();
      if (Number(slider.value) === last) stopPlaying();
    }, 250);
    drawHeat();
  });
  byId("heat-lead").textContent = "Each square is a file; the darker, the hotter, as each policy rates it." +
    (study.sampled < study.workload.files
      ? ` These are ${count(study.sampled)} of the ${count(study.workload.files)}, evenly spread.` : "") +
    (sweptKeys.length ? " This and the learned rules are from the sweep's first point." : "");
}

function addLegend() {
  for (const policy of policies) {
    const button = html("button", { type: "button", "aria-pressed": view.shown.has(policy) },
                        ...named(policy));
    button.addEventListener("click", () => {
      if (!view.shown.delete(policy)) view.shown.add(policy);
      button.setAttribute("aria-pressed", view.shown.has(policy));
      drawAll();
    });
    byId("legend").append(button);
  }
}

// An unindented line is a heading, and the indented lines below it are its rules.
function addLearned() {
  const learners = pictured.filter((result) => result.policy.startsWith("rl") && result.learned);
  byId("learned").hidden = !learners.length;
  for (const result of learners) {
    const details = html("details", result === learners[0] ? { open: "" } : {},
                         html("summary", {}, result.policy));
    for (const line of result.learned.split("\n").filter(Boolean)) {
      if (/^\S/.test(line)) details.append(html("h3", {}, line), html("ul", {}));
      else details.lastChild.append(html("li", {}, line.trim()));
    }
    byId("learned").append(details);
  }
}

function drawAll() {
  drawFacts();
  if (sweptKeys.length) drawSweep();
  drawRanking();
  drawOverTime();
  drawHeat();
  drawTiers();
}

if (sweptKeys.length) addSweepControls();
addLegend();
addHeatControls();
addLearned();
drawAll();

let drawnWidth = document.body.clientWidth;
window.addEventListener("resize", () => {
  if (drawnWidth === document.body.clientWidth) return;
  drawnWidth = document.body.clientWidth;
  drawAll();
});
window.addEventListener("scroll", hideTip);
