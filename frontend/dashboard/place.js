
// The file browser's place is in the URL's fragment, so that links, reloads and Back keep it:
// #/FOLDER/?filter=TEXT&after=CURSOR, with an `after` for each page that has been turned.

// A typed address may leave out the last slash, and encode less than a key does.
function currentPlace() {
  const [, path, query] = location.hash.match(/^#?([^?]*)\??(.*)$/s);
  const names = path.split("/").filter(Boolean).map((name) => name.replace(
    /%[\da-f]{2}|./gisu, (piece) => (piece.length === 3 ? piece.toUpperCase() : encodeName(piece))));
  const values = new URLSearchParams(query);

  return { folder: names.map((name) => `${name}/`).join(""), filter: values.get("filter") ?? "",
           cursors: values.getAll("after") };
}

// Back leads to the previous folder, not through every letter typed and every page turned.
function changePlace(changes) {
  const { folder, filter, cursors } = { ...currentPlace(), ...changes };
  const query = new URLSearchParams([...(filter ? [["filter", filter]] : []),
                                     ...cursors.map((cursor) => ["after", cursor])]).toString();

  history.replaceState(null, "", `#/${folder}${query && "?"}${query}`);
}
