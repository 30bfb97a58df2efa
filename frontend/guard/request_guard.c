/* Evaluates If, If-Match and their like, when the namespace asks. Nothing here blocks. */
#include "frontend/guard/request_guard.h"

#include "common/base/escape.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/namespace/tree.h"
#include "frontend/guard/dav_urls.h"

static bool has_state(struct store *store, const char *path, const struct if_term *term)
{
    struct inode file;

    if (!term->is_etag)
        return dav_locks_cover(store, path, term->text);
    return tree_look(store, path, &file) && S_ISREG(file.mode) &&
           strcmp(etag_of(&file).text, term->text) == 0;
}

/* A URL that names nothing here has no state, so nothing matches it. */
static bool matches(void *context, const struct if_term *term)
{
    const struct request *request = ((const struct request_guard *)context)->request;
    struct buffer path = {0};
    struct error ignored;

    if (!term->resource)
        return has_state(request->store, request->rest, term);

    bool found = dav_path_of(request, term->resource, &path, &ignored) == 0;

    if (found) {
        tree_match_form(request->store, &path);
        found = has_state(request->store, buffer_text(&path), term);
    }
    buffer_free(&path);
    return found;
}

static bool holds(void *context, const struct inode *subject)
{
    const struct request_guard *guard = context;
    struct conditions conditions = request_conditions(guard->request);

    return conditions_judge(&conditions, subject, false) == 0 &&
           if_header_holds(&guard->header, matches, context);
}

int request_guard_read(struct request_guard *guard, const struct request *request,
                       struct error *error)
{
    guard->guard = (struct guard){.holds = holds, .context = guard};
    guard->request = request;
    if (if_header_parse(request_header(request, "If"), &guard->header, error) < 0)
        return -1;
    for (size_t i = 0; i < guard->header.count; i++) {
        const struct if_term *term = &guard->header.terms[i];

        if (!term->is_etag && !term->negated)
            paths_add(&guard->guard.tokens, term->text);
    }
    return 0;
}

void request_guard_free(struct request_guard *guard)
{
    paths_free(&guard->guard.tokens);
    if_header_free(&guard->header);
}

void reply_dav_condition(struct request *request, unsigned status, const char *condition,
                         const char *message)
{
    struct buffer body = {0};

    buffer_printf(&body, XML_START "<D:error xmlns:D=\"DAV:\"><D:%s/><message>", condition);
    escape_markup(&body, message);
    buffer_add_text(&body, "</message></D:error>\n");
    reply_buffer(request, status, XML_TYPE, &body);
}

void reply_refusal(struct request *request, const struct error *error)
{
    if (error->code == ERROR_LOCKED && dav_has_path(request->path))
        reply_dav_condition(request, 423, "lock-token-submitted", error->message);
    else
        reply_error(request, error);
}
