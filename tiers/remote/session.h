/* The remote tier, as its own files see it. */
#pragma once

#include "tiers/remote/remote.h"
#include "tiers/remote/wire.h"

/* For calls that last as long as a file is large. The volume monitor's checks end them if need be.
 */
#define ENDLESS (-1)

struct remote {
    struct tier tier;
    struct remote_link *link;
    struct peer *peer;
    atomic_uint_fast64_t session; /* zero if there is none */
};

struct remote_call {
    struct call call;
    struct remote *remote;
    uint64_t session;
};

/* Starts a call. Its fields go in the buffer that is returned. */
struct buffer *remote_begin(struct remote_call *call, struct tier *tier, const char *name);
/* Returns the answer's fields, or NULL. */
struct cursor *remote_send(struct remote_call *call, double patience, struct error *error);
/* Frees the call. Fails if it was not answered, or not in full. */
int remote_end(struct remote_call *call, const struct cursor *answer, struct error *error);
/* Both, for a call that returns nothing. */
int remote_finish(struct remote_call *call, double patience, struct error *error);

struct reader *remote_open(struct tier *tier, const char *path, enum read_purpose purpose,
                           struct error *error);
struct stage *remote_stage(struct tier *tier, const struct stage_plan *plan, struct error *error);
