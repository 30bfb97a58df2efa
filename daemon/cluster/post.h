/*
 * The cluster's messages on Kafka. Each is: "tierd", a version byte, its fields, and a MAC under
 * the cluster's secret that covers its topic too. Anything else on a topic is counted and ignored.
 */
#pragma once

#include <stdatomic.h>

#include "common/base/mac.h"
#include "daemon/cluster/kafka.h"

enum topic {
    TOPIC_REPORTS,   /* to the controller: accesses, response times and heartbeats */
    TOPIC_LOCATIONS, /* to the frontends: where files are, and how the tiers are */
    TOPIC_ORDERS,    /* to the nodes: copy these bytes */
    TOPIC_RESULTS,   /* to the controller: how that went */
    TOPIC_COUNT,
};

/* Returns -1 if the fields make no sense. */
typedef int post_receiver(void *context, struct cursor *fields, int64_t offset);

struct post {
    struct kafka *kafka;
    struct mac *mac;
    struct post_topic {
        struct post *post;
        char *name;
        post_receiver *receive;
        void *context;
    } topics[TOPIC_COUNT];
    atomic_uint_fast64_t rejected;
};

void post_init(struct post *post, struct kafka *kafka, struct mac *mac, const char *prefix);
void post_destroy(struct post *post);
void post_send(struct post *post, enum topic topic, const struct buffer *fields);
int post_subscribe(struct post *post, enum topic topic, int64_t offset, post_receiver *receive,
                   void *context, struct error *error);
