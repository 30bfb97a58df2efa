/*
 * What frontends and nodes tell the controller, in batches that double as heartbeats.
 *
 * A report is: the sender's name, part, start time and count of reports; the time; its position in
 * the location table; its Kafka figures; and then entries to the end.
 */
#pragma once

#include "daemon/cluster/cluster.h"

enum report_entry {
    REPORT_ACCESS,          /* path */
    REPORT_RESPONSE,        /* bytes, seconds: of the node's first volume */
    REPORT_VOLUME_RESPONSE, /* the volume's number in its tier, bytes, seconds */
};

/* On a node it also takes the response times off the stores' buses. */
struct reporter *reporter_start(struct cluster *cluster, const char *name, struct error *error);
void reporter_free(struct reporter *reporter);
/* Never blocks. */
void reporter_add_access(struct reporter *reporter, const char *path);
