/*
 * Kafka, as a place to leave messages that may be lost, repeated, reordered or replayed. Only
 * partition 0 of each topic is used, with no consumer group, and nothing relies on retention.
 */
#pragma once

#include "common/config/config.h"

#define KAFKA_FROM_END (-1)

struct kafka_figures {
    bool reachable;
    uint64_t waiting, dropped; /* messages */
};

struct kafka;

/* Checks the [kafka] settings, and connects to nothing. */
int kafka_check(const struct config *config, struct error *error);
/* Works whether or not a broker is there yet. */
struct kafka *kafka_open(const struct config *config, struct error *error);
/* Waits a moment for what is still to be sent. */
void kafka_close(struct kafka *kafka);

/* From now on, warns if the broker lacks the topic or denies it. Call it from one thread only. */
void kafka_expect_topic(struct kafka *kafka, const char *topic);
/* ERROR_BUSY, naming it, if an expected topic is in that state. `except` may be NULL. */
int kafka_require_topics(struct kafka *kafka, const char *except, struct error *error);

/*
 * Never blocks: when 16 MB are waiting for the broker, the message is dropped. `key` may be NULL.
 * Messages with the same key stay in order.
 */
void kafka_send(struct kafka *kafka, const char *topic, const char *key,
                const struct buffer *value);

/* Called on a thread of the subscription's own. */
typedef void kafka_receiver(void *context, const void *value, size_t length, int64_t offset);

int kafka_subscribe(struct kafka *kafka, const char *topic, int64_t offset, kafka_receiver *receive,
                    void *context, struct error *error);
/* After this no receiver runs. Sending still works. */
void kafka_unsubscribe_all(struct kafka *kafka);
struct kafka_figures kafka_figures(struct kafka *kafka);
