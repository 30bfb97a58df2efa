
// Requests to the daemon. A failure is an Error with the reply's `code`, or "unreachable".

const PATIENCE_MS = 10000;
const urlOf = (target) => new URL(target, BASE).href;
const failure = (code, message) => Object.assign(new Error(legible(message)), { code });

// X-Requested-With keeps the browser's password prompt away. Any token, even an empty one, takes
// the place of a password that the browser remembers.
async function send(target, { token = keptToken(), ...options } = {}) {
  const headers = { "X-Requested-With": "tierd-dashboard",
                    ...(token !== null && { Authorization: bearer(token) }) };
  try {
    return await fetch(urlOf(target), { ...options, headers, signal: AbortSignal.timeout(PATIENCE_MS) });
  } catch (error) {
    throw failure("unreachable", error.name === "TimeoutError"
      ? `no answer came within ${PATIENCE_MS / 1000} seconds` : "no connection could be made");
  }
}

// What is not tierd's own reply comes from a proxy that cannot reach it, or was cut short.
const strangeReply = (reply) => failure("unreachable",
  reply.ok ? "its answer could not be read" : `a proxy answered ${reply.status} in its place`);

async function ask(target, options) {
  const reply = await send(target, options), body = await reply.json().catch(() => null);

  if (!body || (!reply.ok && !body.error)) throw strangeReply(reply);
  if (!reply.ok) throw failure(body.error, body.message ?? `the reply was ${reply.status}`);
  return body;
}

const command = (name, body, token) =>
  ask(`v1/${name}`, { method: "POST", body: JSON.stringify(body), token });

// The token's role, or null if tierd has no tokens.
async function askRole(token) {
  const reply = await send("", { method: "HEAD", token });

  if (reply.status === 401) throw failure("unauthorized", "tierd does not know that token");
  if (!reply.ok) throw strangeReply(reply);
  return reply.headers.get("X-Tierd-Role");
}
