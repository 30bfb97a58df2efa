/* Whether a change may go ahead: by the request's conditions, and by the locks in its way. */
#include "frontend/guard/if_header.h"
#include "frontend/dav/methods.h"
#include "frontend/guard/file_headers.h"

static bool has_state(struct store *store, const char *path, const struct if_term *term)
{
    struct file file;

    if (!term->is_etag)
        return claims_cover(store->claims, path, term->text);
    return index_find(store->index, path, &file) != NAME_NONE &&
           strcmp(etag_of(&file).text, term->text) == 0;
}

/* A URL that names nothing here has no state, so nothing matches it. */
static bool matches(void *context, const struct if_term *term)
{
    const struct request *request = context;
    struct buffer path = {0};
    struct error ignored;
    bool found = (!term->resource || dav_path_of(request, term->resource, &path, &ignored) == 0) &&
                 has_state(request_store(request),
                           term->resource ? buffer_text(&path) : request->rest, term);

    buffer_free(&path);
    return found;
}

bool dav_judge_if(struct request *request, struct paths *tokens)
{
    struct if_header header;
    struct error error;

    if (if_header_parse(request_header(request, "If"), &header, &error) < 0)
        reply_error(request, &error);
    else if (!if_header_holds(&header, matches, request))
        reply_problem(request, 412, "precondition_failed",
                      "the If header does not hold; its lock may have expired");
    for (size_t i = 0; !request->reply.status && i < header.count; i++) {
        if (!header.terms[i].is_etag && !header.terms[i].negated)
            paths_add(tokens, header.terms[i].text);
    }
    if_header_free(&header);
    return !request->reply.status;
}

bool dav_permits(struct request *request, const char *path, enum reach reach)
{
    struct paths tokens = {0};
    struct error error;

    if (dav_judge_if(request, &tokens) &&
        claims_check(request_store(request)->claims, path, reach, &tokens, &error) < 0) {
        if (dav_has_path(request->path))
            dav_reply_condition(request, 423, "lock-token-submitted", error.message);
        else
            reply_problem(request, 423, "locked", "%s", error.message);
    }
    buffer_free(&tokens.text);
    return !request->reply.status;
}

bool dav_judge_conditions(struct request *request, const struct entry *entry)
{
    struct conditions conditions = request_conditions(request);

    if (conditions_judge(&conditions, entry->kind == ENTRY_NONE ? NULL : &entry->file, false))
        reply_problem(request, 412, "precondition_failed",
                      "/%s is not the version that the request expects", request->rest);
    return !request->reply.status;
}
