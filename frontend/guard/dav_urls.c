/* From URLs to paths and back, also behind a proxy that adds a prefix. */
#include "frontend/guard/dav_urls.h"

#include <stdlib.h>
#include <strings.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/namespace/tree.h"

#define PREFIX "/dav"

bool dav_has_path(const char *url_path)
{
    return path_within(url_path, PREFIX);
}

/* Takes a decoded path under the prefix, and cuts off the slash at its end. NULL if it is bad. */
static const char *tree_path(char *path, struct error *error)
{
    char *rest = path + strlen(PREFIX);

    rest += *rest == '/';

    size_t length = strlen(rest);

    if (length > 1 && rest[length - 1] == '/')
        rest[length - 1] = '\0';
    return *rest && path_check(rest, error) < 0 ? NULL : rest;
}

int dav_take_target(struct request *request, struct error *error)
{
    struct buffer path = {0};

    request->rest = tree_path(request->path, error);
    if (!request->rest)
        return -1;
    if (!path_has_other_form(request->rest))
        return 0;
    buffer_add_text(&path, request->rest);
    tree_match_form(request->store, &path);
    request->rest = request->respelled = buffer_take(&path);
    return 0;
}

/* What a proxy puts before tierd's own paths. */
static const char *public_prefix(const struct request *request)
{
    const struct settings *settings = request->settings;

    return settings->public_url ? settings->public_url + strlen(settings->public_origin) : "";
}

/* Ports are left out, since proxies and clients differ on whether to write the default one. */
static bool same_host(const char *authority, const char *other)
{
    size_t length = strcspn(authority, *authority == '[' ? "]" : ":/");

    return other && strncasecmp(authority, other, length) == 0 && strchr("]:/", other[length]);
}

/* The path of the URL, or NULL if that is another server's. */
static const char *local_part(const struct request *request, const char *url)
{
    const char *origin = request->settings->public_origin, *separator = strstr(url, "://");

    if (*url == '/' || !separator)
        return url;

    const char *authority = separator + strlen("://");

    if (same_host(authority, request_header(request, "Host")) ||
        (origin && same_host(authority, strstr(origin, "://") + strlen("://"))))
        return authority + strcspn(authority, "/");
    return NULL;
}

int dav_path_of(const struct request *request, const char *url, struct buffer *path,
                struct error *error)
{
    const char *local = local_part(request, url), *prefix = public_prefix(request), *rest = NULL;

    if (local && strncmp(local, prefix, strlen(prefix)) == 0 &&
        strncmp(local + strlen(prefix), PREFIX, strlen(PREFIX)) == 0)
        local += strlen(prefix);

    char *decoded = xstrdup(local ? local : "");

    if (strpbrk(decoded, "?#") || !unescape_url(decoded))
        error_set(error, ERROR_INVALID, "the URL %s is malformed; percent-encode ?, # and %%", url);
    else if (!dav_has_path(decoded))
        error_set(error, ERROR_REFUSED, "%s is not under this server's " PREFIX "/", url);
    else if ((rest = tree_path(decoded, error)))
        buffer_add_text(path, rest);
    free(decoded);
    return rest ? 0 : -1;
}

void dav_add_href(const struct request *request, const char *path, bool folder, struct buffer *out)
{
    buffer_add_text(out, "<D:href>");
    escape_markup(out, public_prefix(request));
    buffer_add_text(out, PREFIX "/");
    if (request->respelled && path_within(path, request->respelled)) {
        escape_url(out, request->path + strlen(PREFIX "/"), true);
        escape_url(out, path + strlen(request->respelled), true);
    } else {
        escape_url(out, path, true);
    }
    buffer_add_text(out, folder && *path ? "/</D:href>" : "</D:href>");
}
