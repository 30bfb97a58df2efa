/*
 * An HTTP client for one daemon. It keeps its connections open, and belongs to one thread at a
 * time. The token goes only with the first request of a call: a redirect leads to a signed URL,
 * which needs none and may be a bucket's.
 *
 * Error codes: ERROR_OFFLINE if the daemon cannot be reached, ERROR_REFUSED if it does not accept
 * the token, ERROR_INVALID for 400, ERROR_NOT_FOUND for a missing file, and otherwise ERROR_IO.
 */
#pragma once

#include <curl/curl.h>
#include <sys/types.h>

#include "common/base/buffer.h"
#include "common/base/checksum.h"

#define UNKNOWN_LENGTH (-1)

struct client_options {
    const char *url;
    const char *token, *ca_file; /* may be NULL */
};

struct call {
    const char *method;
    const char *route;  /* "/v1/status", or "/files/" with a `path`; may end in a query */
    const char *path;   /* raw bytes, encoded here; or NULL */
    const char *json;   /* a body, or NULL */
    const char *header; /* one more, or NULL */

    /* Or a streamed body: returns how much it gave, 0 at the end, or -1. */
    ssize_t (*read)(void *context, void *data, size_t room, struct error *error);
    int64_t length; /* or UNKNOWN_LENGTH */
    /* Takes the body of a successful reply. Without it, the body is kept in the answer. */
    int (*write)(void *context, const void *data, size_t length, struct error *error);
    void *context;
};

struct answer {
    long status;
    struct checksum checksum; /* X-Tierd-Checksum */
    char tier[128];           /* X-Tierd-Tier */
    const char *body;         /* valid until the next call */
};

struct client;

struct client *client_new(const struct client_options *options, struct error *error);
void client_free(struct client *client);
/* Follows the redirects of a GET. Fails unless the last reply is 2xx and has come whole. */
int client_call(struct client *client, const struct call *call, struct answer *answer,
                struct error *error);

/* For those who make requests of their own to the client's daemon. */

/* Needs `curl` and `failed` in scope. */
#define CURL_SET(name, value) (failed |= curl_easy_setopt(curl, CURLOPT_##name, value) != CURLE_OK)

const char *client_url(const struct client *client);
/* The whole header, or NULL. */
const char *client_authorization(const struct client *client);
/* Sets the options that every request has. */
bool client_configure(const struct client *client, CURL *curl);
bool client_may_follow(const char *url);
