#include "daemon/cluster/post.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"

#define HEADING "tierd\1"
#define HEADING_BYTES (sizeof(HEADING) - 1)

void post_init(struct post *post, struct kafka *kafka, struct mac *mac, const char *prefix)
{
    static const char *const names[TOPIC_COUNT] = {"reports", "locations", "orders", "results"};

    post->kafka = kafka;
    post->mac = mac;
    for (size_t i = 0; i < TOPIC_COUNT; i++) {
        post->topics[i] = (struct post_topic){post, .name = xasprintf("%s.%s", prefix, names[i])};
        kafka_expect_topic(kafka, post->topics[i].name);
    }
}

void post_destroy(struct post *post)
{
    for (size_t i = 0; i < TOPIC_COUNT; i++)
        free(post->topics[i].name);
}

static void sign(const struct post_topic *topic, const void *message, size_t length,
                 unsigned char tag[MAC_BYTES])
{
    mac_sign(topic->post->mac, topic->name, strlen(topic->name) + 1, message, length, tag);
}

void post_send(struct post *post, enum topic topic, const struct buffer *fields)
{
    struct buffer message = {0};
    unsigned char tag[MAC_BYTES];

    buffer_add(&message, HEADING, HEADING_BYTES);
    buffer_add(&message, fields->data, fields->length);
    sign(&post->topics[topic], message.data, message.length, tag);
    buffer_add(&message, tag, sizeof(tag));
    kafka_send(post->kafka, post->topics[topic].name, NULL, &message);
    buffer_free(&message);
}

static bool is_genuine(const struct post_topic *topic, const unsigned char *message, size_t length)
{
    unsigned char tag[MAC_BYTES];

    if (length < HEADING_BYTES + MAC_BYTES || memcmp(message, HEADING, HEADING_BYTES) != 0)
        return false;
    sign(topic, message, length - MAC_BYTES, tag);
    return CRYPTO_memcmp(tag, message + length - MAC_BYTES, MAC_BYTES) == 0;
}

static void open_message(void *context, const void *value, size_t length, int64_t offset)
{
    const struct post_topic *topic = context;

    if (is_genuine(topic, value, length)) {
        struct cursor fields = {(const unsigned char *)value + HEADING_BYTES,
                                length - HEADING_BYTES - MAC_BYTES, false};

        if (topic->receive(topic->context, &fields, offset) == 0)
            return;
    }
    if (topic->post->rejected++ == 0)
        log_warning("ignoring messages on %s that are garbled, of another version, or signed with "
                    "another secret",
                    topic->name);
}

int post_subscribe(struct post *post, enum topic topic, int64_t offset, post_receiver *receive,
                   void *context, struct error *error)
{
    struct post_topic *entry = &post->topics[topic];

    entry->receive = receive;
    entry->context = context;
    return kafka_subscribe(post->kafka, entry->name, offset, open_message, entry, error);
}
