/*
 * An HTTP request, as handlers see it. A handler runs on the event loop and must not block. It does
 * one of three things: replies, defers to a pool, or asks for the body. What it defers to, or hands
 * the body to, has the same three choices.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/base/pool.h"

#define LENGTH_UNKNOWN UINT64_MAX
/* The most that one call to a body's sink brings, and one call to a reply's source takes. */
#define BODY_PIECE (256 << 10)

struct request;
typedef void request_step(struct request *request);

/* Takes a request's body in pieces. Both calls run on the pool that `pool` names. */
struct body_sink {
    struct pool *(*pool)(struct request *request, bool last);
    /* Replies only to give up, and must reply when `last` is set. */
    void (*take)(struct request *request, const void *data, size_t length, bool last);
};

/* Gives a reply's body in pieces. A failure closes the connection, so that the client knows. */
struct body_source {
    struct pool *(*pool)(struct request *request);
    int (*give)(struct request *request, void *data, size_t length, uint64_t offset, bool last);
    /* Tried first, on the loop, if there is one. 1 for success, and 0 if `give` is needed. */
    int (*give_now)(struct request *request, void *data, size_t length, uint64_t offset, bool last);
    /* Tried before either: a descriptor with all the rest of the body from *start, or -1. */
    int (*lend)(struct request *request, uint64_t offset, uint64_t *start);
    /* In place of `give`, if the length is LENGTH_UNKNOWN: appends to `reply.body`, or ends it. */
    int (*more)(struct request *request);
};

struct request {
    const char *method;
    char *path;  /* decoded */
    char *query; /* not decoded; "" if there is none */
    uint64_t body_length;
    bool has_length; /* a Content-Length, or chunks */
    double arrived;  /* on the steady clock */

    /* Set by the router. */
    const struct settings *settings;
    struct daemon *daemon;
    struct store *store;
    struct http *http;
    struct mount *mount;   /* NULL unless there is one yet */
    struct mac *signer;    /* of file URLs */
    const char *listening; /* the server's own address */
    const char *rest;      /* what follows the route's prefix */
    char *respelled;       /* `rest`, if the tree spells that otherwise than the URL; or NULL */
    bool from_peer;        /* its head is signed by another role of the cluster */

    /* The handler's own. Once the request is over, however it ends, `release` is given `state`. */
    void *state;
    void (*release)(void *state);
    struct pool *release_on; /* NULL if it does not block */

    /* If set, a file that is missing or offline here is no error yet: this step is tried first. */
    request_step *fallback;
    struct pool *fallback_pool;

    struct buffer body; /* after request_collect() */

    /* What to do next: set by the functions below, and acted on by the server. */
    struct {
        struct pool *pool;
        request_step *step;
        const struct body_sink *sink;
        request_step *collected;
        size_t most;
    } next;
    struct {
        unsigned status;       /* zero until there is a reply */
        struct buffer headers; /* lines, as they are sent */
        struct buffer body;    /* all of it, or with a source its first piece */
        uint64_t length;
        const struct body_source *source;
    } reply;
};

/* NULL if there is none. */
const char *request_header(const struct request *request, const char *name);
/* Returns 1 with the decoded value in `value`, 0 if the query has no such key, or -1. */
int request_query(const struct request *request, const char *key, struct buffer *value,
                  struct error *error);
/* Leaves *value as it is if the query has no such key, or an empty one. */
int request_query_count(const struct request *request, const char *key, uint64_t *value,
                        struct error *error);
/* For "yes" or "no". Leaves *value as it is if the query has no such key. */
int request_query_flag(const struct request *request, const char *key, bool *value,
                       struct error *error);
bool request_is(const struct request *request, const char *method);

void request_defer(struct request *request, struct pool *pool, request_step *step);
void request_stream_body(struct request *request, const struct body_sink *sink);
/* Reads the body into `request->body`, then calls `step` on the loop. Past `most` it is 413. */
void request_collect(struct request *request, size_t most, request_step *step);

/* Control characters in the value become spaces. */
void reply_text_header(struct request *request, const char *name, const char *value);
void reply_header(struct request *request, const char *name, const char *format, ...)
    PRINTF_LIKE(3);
void reply_empty(struct request *request, unsigned status);
/* Takes over `body`. */
void reply_buffer(struct request *request, unsigned status, const char *type, struct buffer *body);
/* Whatever is in `reply.body` goes first. A HEAD request needs no source. */
void reply_stream(struct request *request, unsigned status, uint64_t length,
                  const struct body_source *source);
/* {"error": code, "message": ...} */
void reply_problem(struct request *request, unsigned status, const char *code, const char *format,
                   ...) PRINTF_LIKE(4);
/* The same, with the status and code that suit the error. */
void reply_error(struct request *request, const struct error *error);

/* For the server. Splits and decodes the request target, or replies 400. */
void request_set_target(struct request *request, const char *target);
/* Frees what the request holds, and releases its state. */
void request_clear(struct request *request);
