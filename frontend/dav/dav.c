/* Which method a request is, where it runs, and how URLs map to paths. */
#include <stdlib.h>
#include <strings.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "frontend/dav/methods.h"

#define PREFIX "/dav"

enum venue {
    ON_LOOP,
    ON_ADMIN,   /* it waits for the catalog only */
    ON_FASTEST, /* it is quick, but may touch a tier */
    ON_SLOWEST, /* of the tiers that it may have to wait for */
};

struct method {
    const char *name;
    enum role role;
    enum venue venue;
    request_step *handle;
};

static void dav_options(struct request *request);

static void get_folder(struct request *request)
{
    struct buffer text = {0};
    struct entry entry;

    if (!dav_find(request, &entry))
        return;
    if (entry.kind == ENTRY_FILE) { /* it has just been written */
        (request_is(request, "HEAD") ? route_head : send_and_count)(request);
        return;
    }
    buffer_add_text(&text, "This is a WebDAV folder. Open its URL in a WebDAV client.\n");
    reply_buffer(request, 200, "text/plain; charset=utf-8", &text);
}

static void dav_get(struct request *request)
{
    if (index_find(request_store(request)->index, request->rest, NULL) == NAME_NONE)
        request_defer(request, request->daemon->admin, get_folder);
    else
        (request_is(request, "HEAD") ? route_head : send_and_count)(request);
}

static void dav_put(struct request *request)
{
    if (*request->rest)
        receive_into_folder(request);
    else
        reply_problem(request, 409, "conflict", "the root is a folder; name a file in it");
}

static const struct method methods[] = {
    {"OPTIONS", ROLE_READ, ON_LOOP, dav_options},
    {"GET", ROLE_READ, ON_LOOP, dav_get},
    {"HEAD", ROLE_READ, ON_LOOP, dav_get},
    {"PROPFIND", ROLE_READ, ON_ADMIN, dav_propfind},
    {"PUT", ROLE_WRITE, ON_LOOP, dav_put},
    {"PROPPATCH", ROLE_WRITE, ON_FASTEST, dav_proppatch},
    {"MKCOL", ROLE_WRITE, ON_FASTEST, dav_mkcol},
    {"DELETE", ROLE_WRITE, ON_SLOWEST, dav_delete},
    {"COPY", ROLE_WRITE, ON_SLOWEST, dav_transfer},
    {"MOVE", ROLE_WRITE, ON_SLOWEST, dav_transfer},
    {"LOCK", ROLE_WRITE, ON_FASTEST, dav_lock},
    {"UNLOCK", ROLE_WRITE, ON_FASTEST, dav_unlock},
};

static void add_allow(struct request *request)
{
    struct buffer allowed = {0};

    for (size_t i = 0; i < COUNT_OF(methods); i++)
        buffer_printf(&allowed, "%s%s", i ? ", " : "", methods[i].name);
    reply_header(request, "Allow", "%s", allowed.data);
    buffer_free(&allowed);
}

static void dav_options(struct request *request)
{
    add_allow(request);
    reply_header(request, "DAV", "1, 2");
    reply_header(request, "MS-Author-Via", "DAV");
    reply_empty(request, 200);
}

bool dav_has_path(const char *path)
{
    return path_within(path, PREFIX);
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

static struct pool *pool_for(const struct request *request, enum venue venue)
{
    struct store *store = request_store(request);
    struct file file = {.tier = (uint8_t)(store->site_count - 1)};

    if (venue == ON_ADMIN)
        return request->daemon->admin;
    index_find(store->index, request->rest, &file);
    return store->sites[venue == ON_FASTEST ? 0 : file.tier].pool;
}

void dav_handle(struct request *request)
{
    const struct method *method = NULL;
    struct error error;

    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        if (request_is(request, methods[i].name))
            method = &methods[i];
    }
    if (!routes_admit(request, method ? method->role : ROLE_ANYONE))
        return;
    request->rest = tree_path(request->path, &error);
    if (!method) {
        reply_problem(request, 405, "method_not_allowed", "WebDAV has no such method");
        add_allow(request);
    } else if (!request->rest) {
        reply_error(request, &error);
    } else if (method->venue == ON_LOOP) {
        method->handle(request);
    } else {
        routes_collect(request, XML_MOST_BYTES);
        request_defer(request, pool_for(request, method->venue), method->handle);
    }
}

struct document *dav_read_body(struct request *request, const char *root)
{
    struct error error;
    struct document *document =
        xml_parse(buffer_text(&request->body), request->body.length, &error);

    if (document && xml_is(xml_root(document), root))
        return document;
    if (document)
        error_set(&error, ERROR_INVALID, "the body must be a <%s> in the namespace DAV:", root);
    xml_free(document);
    reply_error(request, &error);
    return NULL;
}

bool dav_find(struct request *request, struct entry *entry)
{
    struct error error;

    if (tree_look(request_store(request), request->rest, entry, &error) < 0)
        reply_error(request, &error);
    else if (entry->kind == ENTRY_NONE)
        reply_problem(request, 404, "not_found", "there is no file or folder %s", request->rest);
    return !request->reply.status;
}

enum depth dav_depth(const struct request *request)
{
    const char *depth = request_header(request, "Depth");

    if (!depth || strcasecmp(depth, "infinity") == 0)
        return DEPTH_INFINITY;
    return strcmp(depth, "0") == 0 ? DEPTH_0 : strcmp(depth, "1") == 0 ? DEPTH_1 : DEPTH_INVALID;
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
    escape_url(out, path, true);
    buffer_add_text(out, folder && *path ? "/</D:href>" : "</D:href>");
}

void dav_add_propstat(struct buffer *out, const struct buffer *properties, const char *status)
{
    buffer_printf(out,
                  "<D:propstat><D:prop>%s</D:prop><D:status>HTTP/1.1 %s</D:status></D:propstat>",
                  buffer_text(properties), status);
}

void dav_reply_condition(struct request *request, unsigned status, const char *condition,
                         const char *message)
{
    struct buffer body = {0};

    buffer_printf(&body, XML_START "<D:error xmlns:D=\"DAV:\"><D:%s/><message>", condition);
    escape_markup(&body, message);
    buffer_add_text(&body, "</message></D:error>\n");
    reply_buffer(request, status, XML_TYPE, &body);
}
