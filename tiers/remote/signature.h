/*
 * Signs each request between the roles of a cluster, so that a captured header is good for no other
 * request, for no other role, and not for the same request a second time. Safe from any thread.
 *
 * The header is five fields of hex: the time, the sender's random id, its count of requests, a MAC
 * of the body, and a MAC of those four and of the request's head. So the head can be judged before
 * the body is read.
 */
#pragma once

#include <stdbool.h>

#include "common/base/buffer.h"

#define SIGNATURE_HEADER "X-Tierd-Cluster"
/* How far the clocks of two hosts may differ. */
#define SIGNATURE_SECONDS 300

struct signed_head {
    const char *recipient; /* a tier's name, or "" for the controller */
    const char *method;
    const char *path, *query;     /* the first is decoded, the second is not */
    const struct buffer *headers; /* those that are passed on: name, NUL, value, NUL */
};

/* One for each process. It signs what the process sends, and remembers what it has accepted. */
struct call_signer;

struct call_signer *call_signer_new(const void *key, size_t length);
void call_signer_free(struct call_signer *signer);

/* Appends the header's value. `now` is in seconds since 1970. */
void signature_make(struct call_signer *signer, const struct signed_head *head,
                    const struct buffer *body, int64_t now, struct buffer *out);
/* True once only for each signature. The body is still to be checked. */
bool signature_accept(struct call_signer *signer, const char *signature,
                      const struct signed_head *head, int64_t now);
bool signature_covers_body(const struct call_signer *signer, const char *signature,
                           const struct buffer *body);
