/*
 * Calls to another role of the cluster, over HTTP. A call is POST /cluster/v1/NAME. Both bodies are
 * little-endian fields, and a reply starts with its outcome. Safe from any thread.
 */
#pragma once

#include <stdatomic.h>

#include "tiers/remote/signature.h"

#define CALL_PREFIX "/cluster/v1/"
#define CALL_MOST_BYTES (16 << 20)

struct peer_setup {
    struct call_signer *signer; /* it outlives the peer */
    const char *ca_file;        /* or NULL */
    double timeout;             /* in seconds */
};

struct call {
    const char *name;
    struct buffer request, reply;
    struct cursor answer; /* over what follows the outcome */

    double patience;                /* in timeouts; zero is one, and a negative one has no end */
    bool (*abandon)(void *context); /* asked now and then while it waits; may be NULL */
    void *context;

    bool lost; /* no answer came, so it may or may not have taken effect, or yet do so */
};

struct peer;

int peer_check_url(const char *key, const char *url, struct error *error);
/* `tier` names the tier whose node it is, and is "" for the controller. */
struct peer *peer_new(const char *tier, const char *url, const struct peer_setup *setup);
void peer_free(struct peer *peer);

/* Fails with the peer's own error, or with ERROR_OFFLINE and `lost`. Free the call either way. */
int peer_call(struct peer *peer, struct call *call, struct error *error);
void call_free(struct call *call);
/* True for a moment after a lost call: whoever has another way should take it. */
bool peer_seems_down(struct peer *peer);

/* A client's request, passed on as it is. */
struct relay {
    const char *method, *path, *query; /* the path is decoded */
    struct buffer headers,
        body; /* headers as name, NUL, value, NUL; both are replaced by the reply's */
    unsigned status;
};

int peer_relay(struct peer *peer, struct relay *relay, struct error *error);
