/* MKCOL, DELETE, COPY and MOVE. Each checks the request, and then makes one call to the tree. */
#include <strings.h>

#include "common/base/path.h"
#include "frontend/dav/methods.h"

void dav_mkcol(struct request *request)
{
    struct request_guard guard;
    struct inode inode;
    struct error error;

    if (request->body.length) {
        reply_problem(request, 415, "unsupported_body", "MKCOL takes no body");
        return;
    }
    if (request_guard_read(&guard, request, &error) == 0 &&
        tree_make_folder(request->store, request->rest, &guard.guard, &error) == 0)
        reply_empty(request, 201);
    else if (error.code == ERROR_EXISTS && tree_look(request->store, request->rest, &inode))
        reply_problem(request, 405, "exists", "%s", error.message);
    else
        reply_refusal(request, &error);
    request_guard_free(&guard);
}

/* Only a copy can leave out what is in a folder. */
static bool depth_is_welcome(struct request *request, const struct inode *inode)
{
    enum depth depth = dav_depth(request);

    if (S_ISDIR(inode->mode) && depth != DEPTH_INFINITY &&
        !(depth == DEPTH_0 && request_is(request, "COPY")))
        reply_problem(request, 400, "bad_request", "%s of a folder needs Depth: infinity",
                      request->method);
    return !request->reply.status;
}

void dav_delete(struct request *request)
{
    struct request_guard guard;
    struct inode inode;
    struct error error;

    if (!dav_find(request, &inode) || !depth_is_welcome(request, &inode))
        return;
    if (request_guard_read(&guard, request, &error) < 0 ||
        tree_delete(request->store, request->rest, &guard.guard, &error) < 0)
        reply_refusal(request, &error);
    else
        reply_empty(request, 204);
    request_guard_free(&guard);
}

/* A move to the source's other Unicode form is a change of spelling, so that name stays as sent. */
static int find_destination(const struct request *request, const char *url, struct buffer *to,
                            struct error *error)
{
    struct buffer sent = {0};

    if (dav_path_of(request, url, &sent, error) < 0)
        return -1;
    buffer_add_text(to, buffer_text(&sent));
    tree_match_form(request->store, to);
    if (request_is(request, "MOVE") && strcmp(buffer_text(to), request->rest) == 0) {
        buffer_truncate(to, to->length - strlen(path_name(buffer_text(to))));
        buffer_add_text(to, path_name(buffer_text(&sent)));
    }
    buffer_free(&sent);
    return to->length ? path_check(to->data, error) : 0;
}

static bool read_destination(struct request *request, struct buffer *to, bool *overwrite)
{
    const char *url = request_header(request, "Destination");
    const char *flag = request_header(request, "Overwrite");
    struct error error;

    *overwrite = !flag || strcasecmp(flag, "T") == 0;
    if (!url || (!*overwrite && strcasecmp(flag, "F") != 0))
        reply_problem(request, 400, "bad_request", "send a Destination, and Overwrite as T or F");
    else if (find_destination(request, url, to, &error) < 0)
        reply_problem(request, error.code == ERROR_REFUSED ? 502 : 400, "bad_destination", "%s",
                      error.message);
    else if (strcmp(buffer_text(to), request->rest) == 0)
        reply_problem(request, 403, "bad_destination", "the destination is the source itself");
    return !request->reply.status;
}

static void transfer_and_reply(struct request *request, struct transfer transfer)
{
    struct request_guard guard;
    struct error error;

    transfer.guard = &guard.guard;
    if (request_guard_read(&guard, request, &error) < 0 ||
        (request_is(request, "MOVE") ? tree_rename : tree_copy)(request->store, &transfer, &error) <
            0)
        reply_refusal(request, &error);
    else
        reply_empty(request, transfer.created ? 201 : 204);
    request_guard_free(&guard);
}

void dav_transfer(struct request *request)
{
    struct transfer transfer = {.from = request->rest, .shallow = dav_depth(request) == DEPTH_0};
    struct buffer to = {0};
    struct inode inode;

    if (read_destination(request, &to, &transfer.overwrite) && dav_find(request, &inode) &&
        depth_is_welcome(request, &inode)) {
        transfer.to = buffer_text(&to);
        transfer_and_reply(request, transfer);
    }
    buffer_free(&to);
}
