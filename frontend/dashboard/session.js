
// Signing in and out.

let role; // undefined until tierd has been asked, and null if it has no tokens

async function learnRole() {
  if (role === undefined) role = await askRole();
  byId("sign-out").hidden = role === null;
}

function forgetRole() {
  role = undefined;
}

function refuseSignIn(words) {
  byId("sign-in-note").textContent = words;
  byId("sign-in-token").setAttribute("aria-invalid", Boolean(words));
  byId("sign-in-token").focus();
  byId("sign-in-token").select();
}

function showSignIn() {
  const refused = keptToken();

  forgetRole();
  if (refused) keepToken("", false);
  byId("detail").close();
  byId("pin-form").reset();
  for (const id of ["live", "freeze", "sign-out"]) byId(id).hidden = true;
  for (const id of ["health", "subject", "connection"]) byId(id).replaceChildren();
  document.body.classList.remove("observing");
  document.title = `Sign in - tierd - ${location.host}`;
  byId("sign-in").hidden = false;
  refuseSignIn(refused ? "tierd does not accept your token any more. Sign in with a current one." : "");
}

// True if tierd has accepted what was typed. A whole line of the tokens file will do.
async function signIn() {
  const token = byId("sign-in-token").value.trim().replace(/^(read|write|admin)\s+/i, "");

  if (!mayBeToken(token)) return refuseSignIn("That is not a token; check what was pasted.");
  try {
    role = await askRole(token);
  } catch (error) {
    return refuseSignIn(error.code === "unauthorized"
      ? "Wrong token: tierd does not know it. If it is new, run tierd reload first."
      : `tierd is unreachable: ${error.message}. Try again.`);
  }
  keepToken(token, byId("remember").checked);
  byId("sign-in").reset();
  byId("sign-in").hidden = true;
  return true;
}

// The reload takes every name and figure out of the page.
function signOut() {
  keepToken("", false);
  location.reload();
}

function setUpSession(resume) {
  byId("sign-in").onsubmit = async (event) => {
    event.preventDefault();
    if (!event.target.ariaBusy) {
      event.target.ariaBusy = "true";
      const accepted = await signIn();
      event.target.ariaBusy = null;
      if (accepted) resume();
    }
  };
  byId("sign-out").onclick = signOut;
}
