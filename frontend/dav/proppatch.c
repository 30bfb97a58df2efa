/* PROPPATCH: all of its changes to properties are made, or none. It can set a file's time too. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/namespace/properties.h"
#include "frontend/dav/methods.h"

/* Each change owns its `element`. */
static void read_changes(const struct element *root, struct properties *changes)
{
    for (const struct element *order = root->child; order; order = order->next) {
        bool set = xml_is(order, "set");
        const struct element *list =
            set || xml_is(order, "remove") ? xml_child(order, "prop") : NULL;

        for (const struct element *item = list ? list->child : NULL; item; item = item->next)
            properties_add(changes,
                           (struct property){item->space, item->name,
                                             set ? xstrndup(item->text, item->length) : NULL});
    }
}

/* What becomes of each property, as the reply lists it. */
struct patch {
    struct properties changes;
    struct alteration alteration;
    struct buffer protected, malformed, rest;
};

static bool read_time(const char *element, int64_t *nanos)
{
    const char *start = strchr(element, '>') + 1;
    char *text = xstrndup(start, strcspn(start, "<"));
    int64_t seconds;
    bool understood = http_date_parse(text, &seconds) && mtime_from_seconds(seconds, nanos);

    free(text);
    return understood;
}

/* Windows' time is not kept as a property, where it would outlast the next write. */
static void sort_change(struct patch *patch, struct property *change)
{
    struct buffer *list = &patch->rest;

    if (live_is_protected(change->space, change->name)) {
        list = &patch->protected;
    } else if (change->element && live_is_windows_mtime(change->space, change->name)) {
        patch->alteration.has_mtime = true;
        if (!read_time(change->element, &patch->alteration.mtime))
            list = &patch->malformed;
        free((char *)change->element);
        change->element = NULL;
    }
    xml_add_empty(list, change->space, change->name);
}

static bool is_acceptable(const struct patch *patch)
{
    return !patch->protected.length && !patch->malformed.length;
}

/* The time is set last, since that changes the ETag which the guard may ask for. */
static int apply(struct request *request, const struct inode *inode, const struct patch *patch,
                 const struct guard *guard, struct error *error)
{
    struct store *store = request->store;

    if (!is_acceptable(patch))
        return guard_check(store, guard, inode, request->rest, REACH_ITSELF, error);
    if (properties_change(store, request->rest, &patch->changes, guard, error) < 0)
        return -1;
    return patch->alteration.has_mtime
               ? tree_alter(store, request->rest, &patch->alteration, guard, error)
               : 0;
}

static void reply_outcomes(struct request *request, const struct inode *inode,
                           const struct patch *patch)
{
    struct buffer body = {0};

    buffer_add_text(&body, MULTISTATUS_START "<D:response>");
    dav_add_href(request, request->rest, S_ISDIR(inode->mode), &body);
    if (patch->protected.length)
        dav_add_propstat(&body, &patch->protected, "403 Forbidden");
    if (patch->malformed.length)
        dav_add_propstat(&body, &patch->malformed, "409 Conflict");
    if (patch->rest.length)
        dav_add_propstat(&body, &patch->rest,
                         is_acceptable(patch) ? "200 OK" : "424 Failed Dependency");
    buffer_add_text(&body, "</D:response>\n" MULTISTATUS_END);
    reply_buffer(request, 207, XML_TYPE, &body);
}

static void patch_and_reply(struct request *request, struct patch *patch)
{
    struct request_guard guard;
    struct inode inode;
    struct error error;

    if (!dav_find(request, &inode))
        return;
    for (size_t i = 0; i < patch->changes.count; i++)
        sort_change(patch, &patch->changes.items[i]);
    if (request_guard_read(&guard, request, &error) < 0 ||
        apply(request, &inode, patch, &guard.guard, &error) < 0)
        reply_refusal(request, &error);
    else
        reply_outcomes(request, &inode, patch);
    request_guard_free(&guard);
}

void dav_proppatch(struct request *request)
{
    struct document *document = dav_read_body(request, "propertyupdate");
    struct patch patch = {0};

    if (!document)
        return;
    read_changes(xml_root(document), &patch.changes);
    if (patch.changes.count)
        patch_and_reply(request, &patch);
    else
        reply_problem(request, 400, "bad_request", "name a property to <set> or <remove>");
    for (size_t i = 0; i < patch.changes.count; i++)
        free((char *)patch.changes.items[i].element);
    properties_free(&patch.changes);
    buffer_free(&patch.protected);
    buffer_free(&patch.malformed);
    buffer_free(&patch.rest);
    xml_free(document);
}
