/* LOCK and UNLOCK: granting, renewing and ending write locks. */
#include <stdlib.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/namespace/upload.h"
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

/* Here and below, `inode` is NULL if the name is free. */
static void reply_lock(struct request *request, unsigned status, const struct inode *inode,
                       const char *token)
{
    struct subject subject = {request, request->rest,
                              inode ? *inode : (struct inode){.id = NO_INODE}};
    struct buffer body = {0};

    buffer_add_text(&body, XML_START "<D:prop xmlns:D=\"DAV:\">");
    live_add_locks(&subject, token, &body);
    buffer_add_text(&body, "</D:prop>\n");
    reply_buffer(request, status, XML_TYPE, &body);
}

static void refresh(struct request *request, const struct inode *inode, const struct paths *tokens)
{
    struct error error;

    EACH_PATH (token, tokens) {
        if (dav_locks_set_expiry(request->store, request->rest, token, expiry_asked(request),
                                 &error) == 0)
            reply_lock(request, 200, inode, token);
        else if (error.code != ERROR_NOT_FOUND)
            reply_error(request, &error);
        if (request->reply.status)
            return;
    }
    reply_problem(
        request, 412, "precondition_failed",
        "send a <lockinfo> for a new lock, or a lock's token in an If header to renew it");
}

static bool is_absent(void *context, const struct inode *file)
{
    (void)context;
    return !file;
}

/* Locking a free name makes an empty file. One that another client has just made will do. */
static int make_empty(struct request *request, const struct paths *sent, const char *token,
                      struct error *error)
{
    struct upload *upload = upload_new(request->store, request->rest,
                                       (struct upload_terms){.needs_parent = true}, error);
    struct inode file;
    bool created;

    if (!upload)
        return -1;

    struct guard guard = {.holds = is_absent};

    buffer_add(&guard.tokens.text, sent->text.data, sent->text.length);
    paths_add(&guard.tokens, token);

    int result = upload_finish(upload, &guard, &file, &created, error);

    paths_free(&guard.tokens);
    upload_close(upload);
    return result < 0 && error->code != ERROR_CHANGED ? -1 : 0;
}

static void grant(struct request *request, const struct inode *inode, const struct paths *tokens,
                  struct dav_lock *lock)
{
    struct error error, problem;

    if (dav_locks_grant(request->store, lock, &error) < 0) {
        if (error.code == ERROR_REFUSED)
            reply_dav_condition(request, 423, "no-conflicting-lock", error.message);
        else
            reply_error(request, &error);
    } else if (!inode && make_empty(request, tokens, lock->token, &error) < 0) {
        if (dav_locks_set_expiry(request->store, lock->path, lock->token, 0, &problem) < 0)
            log_warning("%s", problem.message);
        reply_refusal(request, &error);
    } else {
        reply_header(request, "Lock-Token", "<%s>", lock->token);
        reply_lock(request, inode ? 200 : 201, inode, lock->token);
    }
}

static void lock_anew(struct request *request, const struct inode *inode,
                      const struct paths *tokens)
{
    struct document *document = dav_read_body(request, "lockinfo");
    struct error error;

    if (!document)
        return;

    const struct element *root = xml_root(document), *scope = xml_child(root, "lockscope");
    const struct element *owner = xml_child(root, "owner");
    char *owner_text = owner ? xstrndup(owner->text, owner->length) : xstrdup("");
    enum depth depth = dav_depth(request);
    struct dav_lock lock = {.path = request->rest,
                            .owner = owner_text,
                            .deep = depth == DEPTH_INFINITY,
                            .shared = xml_child(scope, "shared"),
                            .expires = expiry_asked(request)};

    if (!xml_child(xml_child(root, "locktype"), "write") ||
        (!lock.shared && !xml_child(scope, "exclusive")) || (!lock.deep && depth != DEPTH_0))
        reply_problem(request, 400, "bad_request",
                      "ask for an exclusive or shared write lock, of Depth 0 or infinity");
    else if (strlen(owner_text) > LONGEST_OWNER)
        reply_problem(request, 400, "bad_request", "the owner is over %d bytes", LONGEST_OWNER);
    else if (!inode &&
             dav_locks_check(request->store, request->rest, REACH_BINDING, tokens, &error) < 0)
        reply_refusal(request, &error);
    else
        grant(request, inode, tokens, &lock);
    free(owner_text);
    xml_free(document);
}

void dav_lock(struct request *request)
{
    struct request_guard guard;
    struct inode found;
    const struct inode *inode = dav_look(request->store, request->rest, &found) ? &found : NULL;
    struct error error;

    if (request_guard_read(&guard, request, &error) < 0)
        reply_error(request, &error);
    else if (!guard.guard.holds(&guard, inode))
        reply_problem(request, 412, "precondition_failed",
                      "/%s is not the version that the request expects, or its lock has expired",
                      request->rest);
    else
        (request->body.length ? lock_anew : refresh)(request, inode, &guard.guard.tokens);
    request_guard_free(&guard);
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

    if (dav_locks_set_expiry(request->store, request->rest, token, 0, &error) == 0)
        reply_empty(request, 204);
    else if (error.code == ERROR_NOT_FOUND)
        reply_dav_condition(request, 409, "lock-token-matches-request-uri", error.message);
    else
        reply_error(request, &error);
    free(token);
}
