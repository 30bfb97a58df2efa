
// The moves that are running, and the latest that ended.

const SHOWN_MOVES = 8;
let endedMoves = []; // newest first

// `moves` are the running ones, and those that ended since lastMoveNumber().
function takeMoves(moves) {
  endedMoves = [...moves.filter((move) => move.number).reverse(), ...endedMoves].slice(0, SHOWN_MOVES);
  return [...moves.filter((move) => !move.number), ...endedMoves];
}

const lastMoveNumber = () => endedMoves[0]?.number ?? 0;
const forgetMoves = () => { endedMoves = []; };

function moveOutcome(move, name) {
  const share = move.copied / move.size;

  if (move.state === "running")
    return bar(gauge("progressbar", `Move of ${name}`, share), [share, "var(--moving)"]);
  const [tone, words] = { done: ["good", "done"], failed: ["bad", "failed"],
                          observed: ["observe", "not made"] }[move.state];
  return html("span", { class: `toned ${tone}` }, words);
}

function moveRow(move) {
  const key = keyOf(move), name = nameOf(key);
  const up = tierNames.indexOf(move.to) < tierNames.indexOf(move.from);
  const reason = move.failure ? html("small", { class: "toned bad" }, legible(move.failure)) : "";

  return [[detailButton(key, name), reason],
          html("span", {}, `${move.from} ${move.to === move.from ? "→" : up ? "↗" : "↘"} `, tierLabel(move.to)),
          size(move.size), move.cause, clock(move.time), moveOutcome(move, name)];
}

function drawMoves(moves, { moves: { done, failed, pending, paused }, observed }) {
  const running = moves.filter((move) => !move.number).length;
  // Those that have begun to copy come before those that wait their turn.
  const rank = (move) => (move.number ? 2 : move.copied ? 0 : 1);

  byId("moves-lead").textContent = observed ? "What tierd would move. Every file stays where it is."
    : `${count(running)} under way, ${count(Math.max(pending - running, 0))} queued, ` +
      `${count(done)} done, ${count(failed)} failed.` +
      (paused ? " Moves are paused; tierctl resume lets them go on." : "");
  redrawTable(byId("moves"), ["File", "Route", "Size", "Cause", "Time", "Progress"],
              moves.toSorted((a, b) => rank(a) - rank(b)).slice(0, SHOWN_MOVES).map(moveRow));
}
