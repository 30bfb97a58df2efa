
// Polls the daemon while the page is in view, and hands the answers to each part.

const POLL_MS = 1000;
const SLOW_EVERY = 5; // polls between two of the requests that cost the daemon more

const view = { polls: 0, frozen: false, lastSeen: null, status: null, heat: null };

function drawToWidth() {
  if (view.status) drawResponse();
  if (view.heat) drawHeat(...view.heat);
}

async function updateSlowParts() {
  const [heat, agents] = await Promise.all([ask(`v1/heatmap?limit=${HEAT_CELLS}`), ask("v1/agents")]);
  view.heat = [heat, view.status];
  drawHeat(...view.heat);
  drawLearned(agents, view.status);
  await refreshFiles();
  if (byId("detail").open) await refreshDetail();
}

async function update() {
  await learnRole();

  const status = await ask("v1/status");
  const started = Date.now() / 1000 - status.uptime;

  if (!view.status || status.uptime < view.status.uptime || started > view.lastSeen) {
    forgetMoves(); // a new process numbers them from 1
    Object.assign(view, { polls: 0, heat: null });
  }
  Object.assign(view, { status, lastSeen: Date.now() / 1000 });
  tierNames.splice(0, Infinity, ...status.tiers.map((tier) => tier.name));
  takeSample(status);
  byId("live").hidden = byId("freeze").hidden = false;
  drawOverview(status);
  drawSavings(status);
  drawTiers(status);
  drawNodes(status);
  drawResponse();
  drawMoves(takeMoves((await ask(`v1/moves?after=${lastMoveNumber()}`)).moves), status);
  if (view.polls++ % SLOW_EVERY === 0) await updateSlowParts();
}

async function poll() {
  try {
    if (!view.frozen && !(document.hidden && view.status)) {
      await update();
      drawConnection(null);
    }
  } catch (error) {
    if (error.code === "unauthorized") return showSignIn(); // which polls again when it is done
    drawConnection(error, view.lastSeen);
    forgetRole(); // the next daemon may have other tokens, or none
  }
  setTimeout(poll, POLL_MS);
}

byId("freeze").onclick = () => {
  view.frozen = !view.frozen;
  byId("freeze").textContent = view.frozen ? "Frozen: go live" : "Freeze page";
};
window.addEventListener("resize", drawToWidth);
setUpFiles();
setUpDetail();
setUpDownloads();
setUpSession(() => {
  view.polls = 0;
  poll();
});
if (!takeTokenFromAddress()) poll();
