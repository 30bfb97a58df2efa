
// Where the token is kept: for this tab, or on request until its owner signs out. It is in no
// cookie, so the browser never sends it by itself, for another site's page or to another port.

// Ends in a slash, even if a proxy serves the page at a prefix without one.
const BASE = location.origin + location.pathname.replace(/\/?$/, "/");
const TOKEN_KEY = `tierd token ${BASE}`; // one proxy may have several daemons behind it

const mayBeToken = (text) => /^[^\0- \x7f]{1,512}$/.test(text);
// A header is made of bytes.
const bearer = (token) => `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`;

// In a browser that lets pages store nothing, the token lasts until a reload.
function openStorage(name) {
  try {
    window[name].getItem(TOKEN_KEY);
    return window[name];
  } catch {
    const items = new Map();
    return { getItem: (key) => items.get(key) ?? null, setItem: (key, value) => items.set(key, value),
             removeItem: (key) => items.delete(key) };
  }
}
const tabStorage = openStorage("sessionStorage"), lastingStorage = openStorage("localStorage");

// Null if there is none, and "" once its owner has signed out.
const keptToken = () => tabStorage.getItem(TOKEN_KEY) ?? lastingStorage.getItem(TOKEN_KEY);

function keepToken(token, lasting) {
  (lasting ? tabStorage : lastingStorage).removeItem(TOKEN_KEY);
  (lasting ? lastingStorage : tabStorage).setItem(TOKEN_KEY, token);
}

// A bookmark may have the token as its password, or as its user. True if the page is being
// replaced by one whose address lacks it.
function takeTokenFromAddress() {
  const { username, password } = new URL(document.URL);
  const token = nameOf(password || username);

  if (!mayBeToken(token) || !(tabStorage instanceof Storage)) return false;
  tabStorage.setItem(TOKEN_KEY, token);
  location.replace(location.origin + location.pathname + location.search + location.hash);
  return true;
}
