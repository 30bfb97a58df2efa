/*
 * A volume on another host: each call of the vtable is a call to its tier's node.
 *
 * The controller works within a session, which it gets by attaching. A call that gets no answer
 * ends the session on this side, and the next attach ends it on the node's. So by the time the tier
 * is online again, the lost call has either taken effect or never will, and the journal can settle
 * it.
 */
#pragma once

#include "tiers/remote/peer.h"
#include "tiers/tier.h"

/* Has a node copy the next `length` bytes of another node's open file into one of its stages. */
struct copy_order {
    const char *from, *to; /* volumes */
    uint64_t reader, stage;
    uint64_t offset, length;
};

/* Who is calling. It outlives the tiers. */
struct remote_link {
    struct peer_setup peer;

    /* The rest is for the controller. A node obeys one seat, and within it the latest epoch. */
    bool is_controller;
    char seat[33];
    uint64_t epoch;
    atomic_bool take_over;
    int (*order)(void *context, const struct copy_order *, struct checksum *so_far, struct error *);
    void (*fenced)(void *context, const struct error *why);
    void *context;
};

struct tier *remote_tier_new(const struct tier_config *config, unsigned volume,
                             struct remote_link *link, struct error *error);

/* What the node serves at the path right now, from its table. Needs no session. */
int remote_find(struct tier *tier, const char *path, struct stored *stored, struct error *error);
/* Reads from a file that the controller has opened there. */
int remote_read(struct tier *tier, uint64_t reader, void *data, size_t length, uint64_t offset,
                struct error *error);
/* A frontend writes a stage, and the controller takes it over by its handle to publish it. */
uint64_t remote_stage_handle(const struct stage *stage);
struct stage *remote_stage_take_over(struct tier *tier, uint64_t handle,
                                     const struct stage_plan *plan);
