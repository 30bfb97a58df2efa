/* PROPFIND. A folder's members are read a page at a time, as fast as the client takes them. */
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/namespace/properties.h"
#include "frontend/dav/methods.h"

struct search {
    struct document *document;
    const struct element *wanted; /* <prop>, or NULL for all */
    bool names_only;

    bool listing, ended;
    struct tree_page page;
    size_t next; /* in the page */

    struct properties dead; /* these three are scratch */
    struct buffer found, missing;
};

static void release(void *context)
{
    struct search *state = context;

    xml_free(state->document);
    paths_free(&state->page.paths);
    buffer_free(&state->page.resume);
    properties_free(&state->dead);
    buffer_free(&state->found);
    buffer_free(&state->missing);
    free(state);
}

static void gather_all(struct search *state, const struct subject *subject)
{
    live_add_all(subject, state->names_only, &state->found);
    for (size_t i = 0; i < state->dead.count; i++) {
        const struct property *property = &state->dead.items[i];

        if (state->names_only)
            xml_add_empty(&state->found, property->space, property->name);
        else
            buffer_add_text(&state->found, property->element);
    }
}

/* A name that is asked for many times must not multiply its value. */
static bool is_repeated(const struct element *name)
{
    for (const struct element *later = name->next; later; later = later->next) {
        if (strcmp(later->name, name->name) == 0 && strcmp(later->space, name->space) == 0)
            return true;
    }
    return false;
}

static void gather_wanted(struct search *state, const struct subject *subject)
{
    for (const struct element *name = state->wanted->child; name; name = name->next) {
        if (is_repeated(name))
            continue;

        const struct property *dead = properties_find(&state->dead, name->space, name->name);

        if (dead)
            buffer_add_text(&state->found, dead->element);
        else if (!live_add(subject, name->space, name->name, &state->found))
            xml_add_empty(&state->missing, name->space, name->name);
    }
}

static int add_response(struct request *request, const struct subject *subject, struct error *error)
{
    struct search *state = request->state;
    struct buffer *out = &request->reply.body;

    if (properties_load(request->store, &subject->inode, &state->dead, error) < 0)
        return -1;
    buffer_truncate(&state->found, 0);
    buffer_truncate(&state->missing, 0);
    (state->wanted ? gather_wanted : gather_all)(state, subject);
    buffer_add_text(out, "<D:response>");
    dav_add_href(request, subject->path, S_ISDIR(subject->inode.mode), out);
    if (state->found.length || !state->missing.length)
        dav_add_propstat(out, &state->found, "200 OK");
    if (state->missing.length)
        dav_add_propstat(out, &state->missing, "404 Not Found");
    buffer_add_text(out, "</D:response>\n");
    return 0;
}

static int add_next_member(struct request *request, struct error *error)
{
    struct search *state = request->state;
    struct store *store = request->store;
    const struct buffer *paths = &state->page.paths.text;

    if (state->next == paths->length) {
        state->next = 0;
        if (tree_next_page(store, request->rest, &state->page, error) < 0)
            return -1;
        state->listing = paths->length > 0;
        return 0;
    }

    struct subject subject = {.request = request, .path = paths->data + state->next};

    state->next += strlen(subject.path) + 1;
    return dav_look(store, subject.path, &subject.inode) ? add_response(request, &subject, error)
                                                         : 0;
}

static int fill(struct request *request, struct error *error)
{
    struct search *state = request->state;

    while (state->listing && request->reply.body.length < BODY_PIECE) {
        if (add_next_member(request, error) < 0)
            return -1;
    }
    if (!state->listing && !state->ended) {
        buffer_add_text(&request->reply.body, MULTISTATUS_END);
        state->ended = true;
    }
    return 0;
}

static int give_more(struct request *request)
{
    struct error error;

    if (fill(request, &error) == 0)
        return 0;
    log_warning("a listing was cut short: %s", error.message);
    return -1;
}

static struct pool *admin_pool(struct request *request)
{
    return request->daemon->admin;
}

static const struct body_source listing_source = {.pool = admin_pool, .more = give_more};

static size_t count_children(const struct element *element)
{
    size_t count = 0;

    for (const struct element *child = element->child; child; child = child->next)
        count++;
    return count;
}

static bool read_question(struct request *request, struct search *state)
{
    if (!request->body.length)
        return true;
    state->document = dav_read_body(request, "propfind");
    if (!state->document)
        return false;

    const struct element *root = xml_root(state->document);

    state->wanted = xml_child(root, "prop");
    state->names_only = xml_child(root, "propname");
    if (state->wanted ? count_children(state->wanted) > MOST_PROPERTIES
                      : !state->names_only && !xml_child(root, "allprop"))
        reply_problem(request, 400, "bad_request",
                      "ask for <allprop>, <propname>, or a <prop> with at most %d names",
                      MOST_PROPERTIES);
    return !request->reply.status;
}

static bool depth_is_welcome(struct request *request, const struct inode *inode)
{
    enum depth depth = dav_depth(request);

    if (depth == DEPTH_INVALID)
        reply_problem(request, 400, "bad_request", "Depth must be 0 or 1");
    else if (depth == DEPTH_INFINITY && S_ISDIR(inode->mode))
        reply_dav_condition(request, 403, "propfind-finite-depth", "send Depth: 0 or Depth: 1");
    return !request->reply.status;
}

void dav_propfind(struct request *request)
{
    struct search *state = request->state = xcalloc(1, sizeof(*state));
    struct subject subject = {.request = request, .path = request->rest};
    struct error error;

    request->release = release;
    if (!read_question(request, state) || !dav_find(request, &subject.inode) ||
        !depth_is_welcome(request, &subject.inode))
        return;
    state->listing = S_ISDIR(subject.inode.mode) && dav_depth(request) == DEPTH_1;
    buffer_add_text(&request->reply.body, MULTISTATUS_START);
    if (add_response(request, &subject, &error) < 0 || fill(request, &error) < 0) {
        reply_error(request, &error);
        return;
    }
    reply_header(request, "Content-Type", XML_TYPE);
    reply_stream(request, 207, state->ended ? request->reply.body.length : LENGTH_UNKNOWN,
                 &listing_source);
}
