
// Whether tiering helps: where reads were served from, the waiting saved, and what the moves cost.

function shadowsInWords({ same, lru, double }, fastest) {
  const gain = double.saved_seconds - same.saved_seconds;

  return `On the same reads an LRU cache would have served ${percent(lru.fast_share)} from ` +
    `${fastest}, saved ${lru.saved_seconds > 0 ? duration(lru.saved_seconds) : "nothing"} and copied ` +
    `${size(lru.moved_bytes)}. Twice the room on ${fastest} would have saved ` +
    `${gain > 0 ? duration(gain) : "no"} more.`;
}

function drawSavings({ savings }) {
  const { tiers, reads, saved_seconds: saved, shadows } = savings;

  if (!reads) {
    redraw(byId("savings"), html("p", { class: "subject" },
      "Once files are read, this shows which tiers served them and how much waiting that saved."));
    return;
  }
  redraw(byId("savings"),
    html("h2", {}, saved ? `${duration(Math.abs(saved))} of waiting ${saved < 0 ? "added" : "saved"}`
      : "No waiting saved yet"),
    bar({}, ...tiers.map((tier, position) => [tier.share, tierColour(position)])),
    html("p", { class: "shares" }, ...tiers.map((tier) =>
      html("span", {}, tierLabel(tier.name), ` ${percent(tier.share)}`))),
    html("p", {}, `${plural(reads, "read")} since ${date(savings.since).slice(0, 10)} took ` +
      `${duration(savings.waited_seconds)} at the tiers' speeds, ` +
      `against ${duration(savings.waited_seconds + saved)} ` +
      `from ${tiers.at(-1).name} alone. Moves copied ${size(savings.moved_bytes)}, in ` +
      `${duration(savings.move_seconds)} of the tiers' time.`),
    ...(shadows ? [html("p", { class: "subject" }, shadowsInWords(shadows, tiers[0].name))] : []));
}
