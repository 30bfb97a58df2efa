/* PROPPATCH: all of its changes are made, or none. */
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

static void apply(struct request *request, const struct entry *entry,
                  const struct properties *changes)
{
    struct buffer protected = {0}, rest = {0}, body = {0};
    struct error error = {0};

    for (size_t i = 0; i < changes->count; i++) {
        const struct property *change = &changes->items[i];

        xml_add_empty(live_is_protected(change->space, change->name) ? &protected : &rest,
                      change->space, change->name);
    }
    if (!protected.length &&
        store_change_properties(request_store(request), request->rest, changes, &error) < 0) {
        reply_error(request, &error);
    } else {
        buffer_add_text(&body, MULTISTATUS_START "<D:response>");
        dav_add_href(request, request->rest, entry->kind == ENTRY_FOLDER, &body);
        if (protected.length)
            dav_add_propstat(&body, &protected, "403 Forbidden");
        if (rest.length)
            dav_add_propstat(&body, &rest, protected.length ? "424 Failed Dependency" : "200 OK");
        buffer_add_text(&body, "</D:response>\n" MULTISTATUS_END);
        reply_buffer(request, 207, XML_TYPE, &body);
    }
    buffer_free(&protected);
    buffer_free(&rest);
}

void dav_proppatch(struct request *request)
{
    struct document *document = dav_read_body(request, "propertyupdate");
    struct properties changes = {0};
    struct entry entry;

    if (!document)
        return;
    read_changes(xml_root(document), &changes);
    if (!changes.count)
        reply_problem(request, 400, "bad_request", "name a property to <set> or <remove>");
    else if (dav_find(request, &entry) && dav_judge_conditions(request, &entry) &&
             dav_permits(request, request->rest, REACH_ITSELF))
        apply(request, &entry, &changes);
    for (size_t i = 0; i < changes.count; i++)
        free((char *)changes.items[i].element);
    properties_free(&changes);
    xml_free(document);
}
