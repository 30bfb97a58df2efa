// In a cluster: each node and frontend, and how far behind it is.

function nodeRow(node) {
  const behind = node.role !== "frontend" ? "" : node.changes_behind === null ? "no table yet"
    : plural(node.changes_behind, "change");
  return [legible(node.name), node.role, stateBadges([[node.state === "up" ? "good" : "bad", node.state]]),
          node.lag_seconds === null ? "" : `${Math.round(1000 * node.lag_seconds)} ms`, behind];
}

function drawNodes({ cluster }) {
  byId("cluster").hidden = !cluster;
  if (!cluster) return;
  byId("cluster-lead").textContent = cluster.broker_reachable ? "As they report through Kafka."
    : "Kafka is out of reach: reads and writes go on, but no report arrives and no file moves.";
  redrawTable(byId("nodes"), ["Name", "Role", "State", "Lag", "Behind"], cluster.nodes.map(nodeRow));
}
