/*
 * Posts the steadied list to alert_url when it changes, and tries again until the newest list has
 * arrived. The catalog keeps what arrived last, so a restart neither repeats an alert nor loses an
 * all-clear.
 */
#pragma once

#include "daemon/problems/entry.h"
#include "daemon/volumes/store.h"

struct alerts;

struct alerts_view {
    uint64_t sent, failed;  /* posts, since the start */
    double failing_seconds; /* for how long every post has failed */
    char trouble[128];      /* why the last did; "" if it arrived, or there was none */
};

struct alerts *alerts_new(struct store *store);
/* `alerts` may be NULL. */
void alerts_free(struct alerts *alerts);
/* Blocks. Call it about once a second, from one thread. Without a `url`, `list` is not read. */
void alerts_tend(struct alerts *alerts, const char *url, const json_t *list);

/* These two are safe from any thread. */
struct alerts_view alerts_view(struct alerts *alerts);
/* Appends an entry if posts have been failing for a while. */
void alerts_survey(struct alerts *alerts, json_t *list);
