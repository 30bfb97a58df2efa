/*
 * The dashboard, as one page. Its policy names the script and the style by their digests rather
 * than by origin, because stored files share that origin.
 */
#include "frontend/dashboard/page.h"

#include <openssl/evp.h>
#include <openssl/sha.h>
#include <string.h>

#include "common/base/memory.h"
#include "frontend/auth/access.h"

static const struct {
    const char *name, *text;
} parts[] = {
#include "frontend/dashboard/parts.inc"
};

struct digest {
    unsigned char base64[2 * SHA256_DIGEST_LENGTH];
};

/* Appends an element that holds every part with this extension. Returns its contents' digest. */
static struct digest add_element(struct buffer *page, const char *tag, const char *extension)
{
    unsigned char bytes[SHA256_DIGEST_LENGTH];
    struct digest digest;

    buffer_printf(page, "<%s>", tag);
    size_t start = page->length;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (strstr(parts[i].name, extension))
            buffer_add_text(page, parts[i].text);
    }
    must(SHA256((const unsigned char *)page->data + start, page->length - start, bytes));
    EVP_EncodeBlock(digest.base64, bytes, sizeof(bytes));
    buffer_printf(page, "</%s>\n", tag);
    return digest;
}

/*
 * Some programs accept HTML too, and send their password only when challenged. Browsers alone send
 * the other two headers; Sec-Fetch-Mode only over TLS or to localhost.
 */
bool dashboard_is_for_browser(const struct request *request)
{
    const char *accept = request_header(request, "Accept");

    return accept && strstr(accept, "text/html") &&
           (request_header(request, "Upgrade-Insecure-Requests") ||
            request_header(request, "Sec-Fetch-Mode"));
}

void route_dashboard(struct request *request)
{
    enum role role = access_role(request);
    struct buffer page = {0};

    buffer_add_text(&page, "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
                           "<title>tierd</title>\n<link rel=\"icon\" href=\"data:,\">\n"
                           "<meta name=\"viewport\" content=\"width=device-width\">\n");
    struct digest style = add_element(&page, "style", ".css");
    add_element(&page, "main", ".html");
    struct digest script = add_element(&page, "script", ".js");

    reply_header(request, "Content-Security-Policy",
                 "default-src 'none'; script-src 'sha256-%s'; style-src 'sha256-%s'; "
                 "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
                 "frame-ancestors 'none'; require-trusted-types-for 'script'",
                 script.base64, style.base64);
    reply_header(request, "Cache-Control", "no-store");
    reply_header(request, "Referrer-Policy", "same-origin");
    if (role == ROLE_ANYONE)
        access_challenge(request, false);
    else if (request->settings->tokens)
        reply_text_header(request, "X-Tierd-Role", role_names[role]);
    reply_buffer(request, role == ROLE_ANYONE ? 401 : 200, "text/html; charset=utf-8", &page);
}
