
// The file browser.

const PAGE_SIZE = 25;
const TYPING_PAUSE_MS = 200; // a filter makes the daemon look at every name in the folder
let nextCursor = null;

const folderLink = (key, words) => html("a", { href: `#/${key}`, "data-key": `#${key}` }, words);

function folderRow(folder) {
  const key = `${withoutSlash(keyOf(folder))}/`, name = nameOf(lastName(key));
  return [[folderLink(key, name), pinBadge(key)], "", "", "",
          detailButton(key, "pin…", { "aria-label": `Pin or unpin ${name}` })];
}

function fileRow(file) {
  const key = keyOf(file), name = nameOf(lastName(key));
  const offline = badge("bad", "offline", "Every copy is on a disk or bucket that is offline.");
  const link = html("a", { ...downloadAttributes(key), "data-key": `/${key}`,
                           "aria-label": `Download ${name}` }, "download");

  return [[detailButton(key, name), file.offline ? offline : "",
           file.damaged ? badge("bad", "damaged") : "", pinBadge(key, file.tier)],
          tierLabel(file.tier), size(file.size), date(file.mtime),
          file.offline || file.damaged ? html("span", { class: "subject" }, "unreadable") : link];
}

function drawTrail(folder) {
  const names = folder.split("/").slice(0, -1);
  redraw(byId("trail"), folderLink("", "All files"), ...names.map((name, i) =>
    html("span", {}, " / ", folderLink(`${names.slice(0, i + 1).join("/")}/`, nameOf(name)))));
}

function emptyPageInWords({ filter, cursors }) {
  if (cursors.length) return "No more files.";
  return filter ? `No name in this folder has “${legible(filter)}” in it.` : "No files here.";
}

function drawFiles({ folders, files, next }, note) {
  const place = currentPlace(), turned = place.cursors.length;
  const entries = [...folders.map(folderRow), ...files.map(fileRow)];
  const paged = next !== null || turned > 0;

  nextCursor = next;
  drawTrail(place.folder);
  redrawTable(byId("files"), ["Name", "Tier", "Size", "Modified", "Action"], entries);
  // Unlike `disabled`, this leaves the focus on a button that has reached the last page.
  byId("previous").setAttribute("aria-disabled", !turned);
  byId("next").setAttribute("aria-disabled", next === null);
  byId("previous").hidden = byId("next").hidden = !paged;
  redraw(byId("files-note"), html("span", {},
    note ?? (!entries.length ? emptyPageInWords(place) : paged ? `Page ${turned + 1}` : "")));
}

async function fetchFiles() {
  const { folder, filter, cursors } = currentPlace();
  const query = new URLSearchParams({ delimiter: "/", empty_folders: "yes", limit: PAGE_SIZE,
                                      contains: filter, after: cursors.at(-1) ?? "" });
  const [page] = await Promise.all([ask(`v1/files?prefix=${folder}&${query}`), fetchPins()]);
  return page;
}

const refreshFiles = latestOnly(fetchFiles, drawFiles, (error) =>
  drawFiles({ folders: [], files: [], next: null }, `Could not list the files: ${error.message}.`));

function turnTo(changes) {
  changePlace(changes);
  nextCursor = null;
  refreshFiles();
}

function setUpFiles() {
  const cursors = () => currentPlace().cursors;
  let typing;

  byId("next").onclick = () => nextCursor !== null && turnTo({ cursors: [...cursors(), nextCursor] });
  byId("previous").onclick = () => cursors().length > 0 && turnTo({ cursors: cursors().slice(0, -1) });
  byId("filter").value = currentPlace().filter;
  byId("filter").oninput = () => {
    changePlace({ filter: byId("filter").value, cursors: [] });
    nextCursor = null;
    clearTimeout(typing);
    typing = setTimeout(refreshFiles, TYPING_PAUSE_MS);
  };
  window.addEventListener("hashchange", () => {
    byId("filter").value = currentPlace().filter;
    byId("files-heading").focus();
    redraw(byId("download-note"));
    turnTo({});
  });
}
