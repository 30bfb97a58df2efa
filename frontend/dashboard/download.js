
// Downloads. A link cannot carry the token, so a click fetches a signed URL and follows that.

const downloadAttributes = (key) =>
  ({ href: urlOf(`files/${key}`), download: nameOf(lastName(key)), "data-download": key });

async function download(key) {
  const url = new URL((await ask(`v1/locate/${key}?presign=no`)).url);
  // Outside a cluster, the way that this page came by leads to the file too, whatever tierd takes
  // its own address to be. A node is another site, whose file the browser may show instead.
  const where = view.status.cluster ? { href: url, target: "_blank", rel: "noopener" }
    : { href: urlOf(`data/${key}${url.search}`) };

  html("a", { ...where, download: nameOf(lastName(key)) }).click();
}

function setUpDownloads() {
  document.addEventListener("click", async (event) => {
    const key = event.target.dataset.download;

    if (!key) return;
    event.preventDefault();
    redraw(byId("download-note"));
    try {
      await download(key);
    } catch (error) {
      const title = `Could not download ${nameOf(lastName(key))}:`;

      if (byId("detail").open) return sayOfPin("bad", `${title} ${error.message}.`);
      redraw(byId("download-note"), notice("bad", title, `${error.message}.`));
      byId("download-note").scrollIntoView({ block: "nearest" });
    }
  });
}
