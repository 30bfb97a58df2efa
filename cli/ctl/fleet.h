/*
 * Many requests to one daemon at once, from one thread, over connections that are used again. The
 * bodies mean nothing: uploads are noise, and downloads are counted and dropped.
 */
#pragma once

#include "cli/ctl/client.h"

struct transfer {
    const char *method; /* of /files/PATH: GET, HEAD, PUT or DELETE */
    const char *path;
    uint64_t length; /* PUT: the bytes to send. GET: the bytes wanted, or 0 for all */
    bool only_if_new;
};

struct transfer_result {
    unsigned lane;
    long status;  /* 0 if no reply came whole */
    bool offline; /* no connection to the daemon could be made */
    uint64_t bytes;
    double began, seconds; /* on the steady clock */
    char tier[64];
    char problem[256]; /* why it is not a 2xx */
};

struct fleet;

/* Each of the `lanes` carries one transfer at a time. `client` must outlive the fleet. */
struct fleet *fleet_new(const struct client *client, unsigned lanes);
void fleet_free(struct fleet *fleet);

int fleet_send(struct fleet *fleet, unsigned lane, const struct transfer *transfer,
               struct error *error);
/* Works for up to `seconds`. Returns 1 as soon as a transfer has ended, otherwise 0, or -1. */
int fleet_wait(struct fleet *fleet, double seconds, struct transfer_result *result,
               struct error *error);
