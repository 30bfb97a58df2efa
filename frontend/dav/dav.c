/* Which method a request is and where it runs, and what the methods have in common. */
#include "frontend/dav/dav.h"

#include <strings.h>

#include "common/base/memory.h"
#include "frontend/auth/access.h"
#include "frontend/dav/methods.h"
#include "frontend/files/files.h"

enum venue {
    ON_LOOP,
    ON_ADMIN,   /* it waits for the catalog only */
    ON_FASTEST, /* it is quick, but may touch a volume */
    ON_SLOWEST, /* of the volumes that it may have to wait for */
};

struct method {
    const char *name;
    enum role role;
    enum venue venue;
    request_step *handle;
};

static void dav_options(struct request *request);

static void dav_get(struct request *request)
{
    struct buffer text = {0};
    struct inode inode;

    if (!dav_find(request, &inode))
        return;
    if (S_ISREG(inode.mode)) {
        (request_is(request, "HEAD") ? route_head : send_and_count)(request);
        return;
    }
    buffer_add_text(&text, "This is a WebDAV folder. Open its URL in a WebDAV client.\n");
    reply_buffer(request, 200, "text/plain; charset=utf-8", &text);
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
    {"MOVE", ROLE_WRITE, ON_FASTEST, dav_transfer},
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

bool dav_takes(const struct request *request)
{
    return dav_has_path(request->path) ||
           (request_is(request, "OPTIONS") && strcmp(request->path, "/") == 0);
}

/* A file's work waits with the others for its own volume, so that a stalled one delays no more. */
static struct pool *pool_for(const struct request *request, enum venue venue)
{
    struct store *store = request->store;
    struct inode file;

    if (venue == ON_ADMIN)
        return request->daemon->admin;
    if (tree_look(store, request->rest, &file) && S_ISREG(file.mode))
        return store_pool(store, inode_volume(&file, venue == ON_SLOWEST ? file.other_count : 0));

    struct volume_list list = store_list_volumes(store);

    return store_pool(store, list.positions[venue == ON_SLOWEST ? list.count - 1 : 0]);
}

void dav_handle(struct request *request)
{
    const struct method *method = NULL;
    struct error error;

    for (size_t i = 0; !method && i < COUNT_OF(methods); i++) {
        if (request_is(request, methods[i].name))
            method = &methods[i];
    }
    if (!access_admit(request, method ? method->role : ROLE_ANYONE))
        return;
    if (!method) {
        reply_problem(request, 405, "method_not_allowed", "WebDAV has no such method");
        add_allow(request);
    } else if (dav_has_path(request->path) && dav_take_target(request, &error) < 0) {
        reply_error(request, &error);
    } else if (method->venue == ON_LOOP) {
        method->handle(request);
    } else {
        peers_collect(request, XML_MOST_BYTES);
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

bool dav_look(struct store *store, const char *path, struct inode *inode)
{
    return tree_look(store, path, inode) && (S_ISREG(inode->mode) || S_ISDIR(inode->mode));
}

bool dav_find(struct request *request, struct inode *inode)
{
    if (dav_look(request->store, request->rest, inode))
        return true;
    reply_problem(request, 404, "not_found", "there is no file or folder %s", request->rest);
    return false;
}

enum depth dav_depth(const struct request *request)
{
    const char *depth = request_header(request, "Depth");

    if (!depth || strcasecmp(depth, "infinity") == 0)
        return DEPTH_INFINITY;
    return strcmp(depth, "0") == 0 ? DEPTH_0 : strcmp(depth, "1") == 0 ? DEPTH_1 : DEPTH_INVALID;
}

void dav_add_propstat(struct buffer *out, const struct buffer *properties, const char *status)
{
    buffer_printf(out,
                  "<D:propstat><D:prop>%s</D:prop><D:status>HTTP/1.1 %s</D:status></D:propstat>",
                  buffer_text(properties), status);
}
