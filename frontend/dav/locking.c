/* LOCK and UNLOCK. */
#include <stdlib.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "frontend/dav/methods.h"

#define USUAL_SECONDS 3600
#define LONGEST_SECONDS 86400
#define LONGEST_OWNER 4096

static int64_t expiry_asked(const struct request *request)
{
    const char *timeout = request_header(request, "Timeout");
    uint64_t seconds = timeout ? LONGEST_SECONDS : USUAL_SECONDS;

    if (timeout && strncasecmp(timeout, "Second-", strlen("Second-")) == 0)
        seconds = strtoull(timeout + strlen("Second-"), NULL, 10);
    return (int64_t)clock_wall() + (int64_t)MIN_OF(MAX_OF(seconds, 1), LONGEST_SECONDS);
}

static void reply_lock(struct request *request, unsigned status, const struct entry *entry,
                       const char *token)
{
    struct buffer body = {0};

    buffer_add_text(&body, XML_START "<D:prop xmlns:D=\"DAV:\">");
    live_add_locks(&(struct subject){request, request->rest, *entry}, token, &body);
    buffer_add_text(&body, "</D:prop>\n");
    reply_buffer(request, status, XML_TYPE, &body);
}

static void refresh(struct request *request, const struct entry *entry, const struct paths *tokens)
{
    struct claims *claims = request_store(request)->claims;
    struct error error;

    EACH_PATH (token, tokens) {
        if (claims_set_expiry(claims, request->rest, token, expiry_asked(request), &error) == 0)
            reply_lock(request, 200, entry, token);
        else if (error.code != ERROR_NOT_FOUND)
            reply_error(request, &error);
        if (request->reply.status)
            return;
    }
    reply_problem(
        request, 412, "precondition_failed",
        "send a <lockinfo> for a new lock, or a lock's token in an If header to renew it");
}

static bool is_absent(void *context, const struct file *file)
{
    (void)context;
    return !file;
}

/* Locking a free name makes an empty file. One that another client has just made will do. */
static int make_empty(struct request *request, struct error *error)
{
    struct store *store = request_store(request);
    struct landing landing = controller_landing(request->daemon->controller, request->rest, 0);
    struct file file;
    bool created;

    if (tree_require_parent(store, request->rest, error) < 0)
        return -1;

    struct upload *upload = upload_new(store, request->rest, 0, landing, error);

    if (!upload)
        return -1;
    int result =
        upload_finish(upload, &(struct precondition){is_absent, NULL}, &file, &created, error);
    upload_close(upload);
    return result < 0 && error->code != ERROR_CHANGED ? -1 : 0;
}

static void grant(struct request *request, const struct entry *entry, struct claim *claim)
{
    struct claims *claims = request_store(request)->claims;
    struct error error, problem;

    if (claims_grant(claims, claim, &error) < 0) {
        if (error.code == ERROR_REFUSED)
            dav_reply_condition(request, 423, "no-conflicting-lock", error.message);
        else
            reply_error(request, &error);
    } else if (entry->kind == ENTRY_NONE && make_empty(request, &error) < 0) {
        if (claims_set_expiry(claims, claim->path, claim->token, 0, &problem) < 0)
            log_warning("%s", problem.message);
        reply_error(request, &error);
    } else {
        reply_header(request, "Lock-Token", "<%s>", claim->token);
        reply_lock(request, entry->kind == ENTRY_NONE ? 201 : 200, entry, claim->token);
    }
}

static void lock_anew(struct request *request, const struct entry *entry)
{
    struct document *document = dav_read_body(request, "lockinfo");

    if (!document)
        return;

    const struct element *root = xml_root(document), *scope = xml_child(root, "lockscope");
    const struct element *owner = xml_child(root, "owner");
    char *owner_text = owner ? xstrndup(owner->text, owner->length) : xstrdup("");
    enum depth depth = dav_depth(request);
    struct claim claim = {.path = request->rest,
                          .owner = owner_text,
                          .deep = depth == DEPTH_INFINITY,
                          .shared = xml_child(scope, "shared"),
                          .expires = expiry_asked(request)};

    if (!xml_child(xml_child(root, "locktype"), "write") ||
        (!claim.shared && !xml_child(scope, "exclusive")) || (!claim.deep && depth != DEPTH_0))
        reply_problem(request, 400, "bad_request",
                      "ask for an exclusive or shared write lock, of Depth 0 or infinity");
    else if (strlen(owner_text) > LONGEST_OWNER)
        reply_problem(request, 400, "bad_request", "the owner is over %d bytes", LONGEST_OWNER);
    else if (entry->kind != ENTRY_NONE || dav_permits(request, request->rest, REACH_BINDING))
        grant(request, entry, &claim);
    free(owner_text);
    xml_free(document);
}

void dav_lock(struct request *request)
{
    struct paths tokens = {0};
    struct entry entry;
    struct error error;

    if (tree_look(request_store(request), request->rest, &entry, &error) < 0) {
        reply_error(request, &error);
    } else if (dav_judge_conditions(request, &entry) && dav_judge_if(request, &tokens)) {
        if (request->body.length)
            lock_anew(request, &entry);
        else
            refresh(request, &entry, &tokens);
    }
    buffer_free(&tokens.text);
}

void dav_unlock(struct request *request)
{
    const char *header = request_header(request, "Lock-Token");
    struct error error;

    if (!header) {
        reply_problem(request, 400, "bad_request", "name the lock as Lock-Token: <TOKEN>");
        return;
    }
    header += *header == '<';

    char *token = xstrndup(header, strcspn(header, ">"));

    if (claims_set_expiry(request_store(request)->claims, request->rest, token, 0, &error) == 0)
        reply_empty(request, 204);
    else if (error.code == ERROR_NOT_FOUND)
        dav_reply_condition(request, 409, "lock-token-matches-request-uri", error.message);
    else
        reply_error(request, &error);
    free(token);
}
