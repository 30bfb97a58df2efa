#include "daemon/cluster/kafka.h"

#include <assert.h>
#include <librdkafka/rdkafka.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "daemon/cluster/sequencer.h"

#define POLL_MILLISECONDS 100
#define FLUSH_MILLISECONDS 500
#define MOST_SUBSCRIPTIONS 2
#define MOST_WAITING_BYTES (16 << 20)
#define MOST_TOPICS 5
#define TOPIC_CHECK_SECONDS 1.0
#define METADATA_MILLISECONDS 500
/* A topic that the broker is creating is unknown for a moment. */
#define MISSES_TO_BELIEVE 2
#define SCRAM_FIXED_IN 0x02060100

struct subscription {
    struct kafka *kafka;
    rd_kafka_t *client; /* one each, so that a backlog on one topic delays no other */
    rd_kafka_topic_t *topic;
    kafka_receiver *receive;
    void *context;
    pthread_t thread;
    bool has_thread;

    /* The latest message, by which a topic that has begun anew is told from the old one. */
    int64_t last_offset;
    uint64_t last_hash;
    bool rereading;
};

struct expected_topic {
    rd_kafka_topic_t *handle;
    unsigned misses;    /* in a row */
    atomic_int problem; /* an rd_kafka_resp_err_t */
};

struct kafka {
    const struct config *config;
    rd_kafka_t *producer;
    struct sequencer *sequencer;
    pthread_t poller;
    bool has_poller;
    pthread_t topic_checker;
    bool has_topic_checker;
    struct bell bell; /* the checker's */
    struct expected_topic topics[MOST_TOPICS];
    atomic_size_t topic_count;
    struct subscription subscriptions[MOST_SUBSCRIPTIONS];
    size_t subscription_count;
    atomic_bool unsubscribing, closing, reachable;
    atomic_uint_fast64_t dropped;
};

/* The [kafka] section is laid over these. */
static const char *const defaults[][2] = {
    {"client.id", "tierd"},
    {"allow.auto.create.topics", "true"},
    {"topic.metadata.refresh.interval.ms", "3000"},
    {"reconnect.backoff.max.ms", "1000"},
    {"socket.nagle.disable", "true"},
    {"linger.ms", "1"},
    {"queue.buffering.max.kbytes", "16384"},
    {"queued.max.messages.kbytes", "16384"},
    {"fetch.wait.max.ms", "100"},
    {"fetch.error.backoff.ms", "100"},
    {"auto.offset.reset", "earliest"},
    {"auto.commit.enable", "false"},
};

static void on_log(const rd_kafka_t *client, int level, const char *facility, const char *text)
{
    (void)client, (void)level;
    log_debug("kafka: %s: %s", facility, text);
}

static void on_error(rd_kafka_t *client, int code, const char *reason, void *context)
{
    struct kafka *kafka = context;

    (void)client;
    if ((code == RD_KAFKA_RESP_ERR__TRANSPORT || code == RD_KAFKA_RESP_ERR__RESOLVE ||
         code == RD_KAFKA_RESP_ERR__SSL || code == RD_KAFKA_RESP_ERR__AUTHENTICATION) &&
        atomic_exchange(&kafka->reachable, false))
        log_warning("Kafka is out of reach: %s", reason);
}

/* A broker may come back with an empty topic, which then grows past the offset that was reached. */
static void on_consumer_error(rd_kafka_t *client, int code, const char *reason, void *context)
{
    struct subscription *subscription = context;

    (void)client;
    log_debug("kafka: %s", reason);
    if (code == RD_KAFKA_RESP_ERR__TRANSPORT && subscription->last_offset >= 0 &&
        !subscription->rereading)
        subscription->rereading =
            !rd_kafka_seek(subscription->topic, 0, subscription->last_offset, POLL_MILLISECONDS);
}

static void on_delivery(rd_kafka_t *client, const rd_kafka_message_t *message, void *context)
{
    struct kafka *kafka = context;

    (void)client;
    if (message->err && kafka->dropped++ == 0)
        log_warning("Kafka did not take a message for the topic %s: %s",
                    rd_kafka_topic_name(message->rkt), rd_kafka_err2str(message->err));
    if (!message->err && !atomic_exchange(&kafka->reachable, true))
        log_info("Kafka is in reach");
    if (message->_private)
        sequencer_settle(kafka->sequencer, message->_private);
}

static int set(rd_kafka_conf_t *settings, const char *key, const char *value, struct error *error)
{
    char reason[512];

    if (rd_kafka_conf_set(settings, key, value, reason, sizeof(reason)) == RD_KAFKA_CONF_OK)
        return 0;
    return error_set(error, ERROR_INVALID, "[kafka]: %s", reason);
}

static rd_kafka_conf_t *make_settings(const struct config *config, struct error *error)
{
    rd_kafka_conf_t *settings = must(rd_kafka_conf_new());
    struct cursor given = cursor_over(&config->kafka);
    int result = set(settings, "bootstrap.servers", config->cluster.brokers, error);

    for (size_t i = 0; result == 0 && i < COUNT_OF(defaults); i++)
        result = set(settings, defaults[i][0], defaults[i][1], error);
    while (result == 0 && given.left) {
        const char *key = cursor_string(&given);

        result = set(settings, key, cursor_string(&given), error);
    }
    if (result == 0) /* the sequencer waits for every report */
        result = set(settings, "delivery.report.only.error", "false", error);
    rd_kafka_conf_set_log_cb(settings, on_log);
    if (result == 0)
        return settings;
    rd_kafka_conf_destroy(settings);
    return NULL;
}

int kafka_check(const struct config *config, struct error *error)
{
    rd_kafka_conf_t *settings = make_settings(config, error);

    if (settings)
        rd_kafka_conf_destroy(settings);
    return settings ? 0 : -1;
}

/* The consumer of a subscription, or with NULL the producer. */
static rd_kafka_t *make_client(struct kafka *kafka, struct subscription *subscription,
                               struct error *error)
{
    rd_kafka_conf_t *settings = make_settings(kafka->config, error);
    char reason[512];

    if (!settings)
        return NULL;
    if (subscription) {
        rd_kafka_conf_set_opaque(settings, subscription);
        rd_kafka_conf_set_error_cb(settings, on_consumer_error);
    } else {
        rd_kafka_conf_set_opaque(settings, kafka);
        rd_kafka_conf_set_error_cb(settings, on_error);
        rd_kafka_conf_set_dr_msg_cb(settings, on_delivery);
    }

    rd_kafka_t *client = rd_kafka_new(subscription ? RD_KAFKA_CONSUMER : RD_KAFKA_PRODUCER,
                                      settings, reason, sizeof(reason));

    if (!client) {
        rd_kafka_conf_destroy(settings);
        error_set(error, ERROR_INVALID, "[kafka]: %s", reason);
    }
    return client;
}

static void *poll_producer(void *argument)
{
    struct kafka *kafka = argument;

    while (!kafka->closing)
        rd_kafka_poll(kafka->producer, POLL_MILLISECONDS);
    return NULL;
}

static int describe_problem(const struct expected_topic *topic, rd_kafka_resp_err_t problem,
                            struct error *error)
{
    const char *name = rd_kafka_topic_name(topic->handle);

    if (problem == RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART)
        return error_set(error, ERROR_BUSY,
                         "the Kafka topic %s does not exist; create it, or let the broker do so",
                         name);
    return error_set(error, ERROR_BUSY, "the Kafka topic %s cannot be used: %s", name,
                     rd_kafka_err2str(problem));
}

static void check_topic(struct kafka *kafka, struct expected_topic *topic)
{
    const struct rd_kafka_metadata *metadata = NULL;
    struct error error;

    if (rd_kafka_metadata(kafka->producer, 0, topic->handle, &metadata, METADATA_MILLISECONDS))
        return; /* a silent broker says nothing of its topics */

    rd_kafka_resp_err_t code = metadata->topic_cnt ? metadata->topics[0].err : 0;
    bool lasting = code == RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART ||
                   code == RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED ||
                   code == RD_KAFKA_RESP_ERR_TOPIC_EXCEPTION;

    rd_kafka_metadata_destroy(metadata);
    topic->misses = lasting ? topic->misses + 1 : 0;
    if (!lasting && atomic_exchange(&topic->problem, 0))
        log_info("the Kafka topic %s can be used now", rd_kafka_topic_name(topic->handle));
    if (topic->misses >= MISSES_TO_BELIEVE && atomic_exchange(&topic->problem, code) != code) {
        describe_problem(topic, code, &error);
        log_warning("%s", error.message);
    }
}

/* librdkafka itself holds messages for a missing topic in silence for half a minute. */
static void *check_topics(void *argument)
{
    struct kafka *kafka = argument;

    while (!kafka->closing) {
        for (size_t i = 0; i < kafka->topic_count && !kafka->closing; i++)
            check_topic(kafka, &kafka->topics[i]);
        bell_wait(&kafka->bell, TOPIC_CHECK_SECONDS);
    }
    return NULL;
}

void kafka_expect_topic(struct kafka *kafka, const char *topic)
{
    assert(kafka->topic_count < MOST_TOPICS);

    rd_kafka_topic_t *handle = rd_kafka_topic_new(kafka->producer, topic, NULL);

    if (!handle) {
        log_warning("the Kafka topic %s cannot be used: %s", topic,
                    rd_kafka_err2str(rd_kafka_last_error()));
        return;
    }
    kafka->topics[kafka->topic_count].handle = handle;
    kafka->topic_count++;
}

int kafka_require_topics(struct kafka *kafka, const char *except, struct error *error)
{
    for (size_t i = 0; i < kafka->topic_count; i++) {
        const struct expected_topic *topic = &kafka->topics[i];
        rd_kafka_resp_err_t problem = topic->problem;

        if (problem && !(except && strcmp(except, rd_kafka_topic_name(topic->handle)) == 0))
            return describe_problem(topic, problem, error);
    }
    return 0;
}

static void warn_of_old_scram(rd_kafka_t *client)
{
    char mechanism[64] = "";

    if (rd_kafka_version() < SCRAM_FIXED_IN &&
        rd_kafka_conf_get(rd_kafka_conf(client), "sasl.mechanisms", mechanism,
                          &(size_t){sizeof(mechanism)}) == RD_KAFKA_CONF_OK &&
        strncasecmp(mechanism, "SCRAM", strlen("SCRAM")) == 0)
        log_warning("SCRAM against Kafka 4 needs librdkafka 2.6.1 or later, and this is %s; if the "
                    "login fails, upgrade the library, or use PLAIN over TLS",
                    rd_kafka_version_str());
}

static void count_dropped(struct kafka *kafka, const char *topic, rd_kafka_resp_err_t code)
{
    if (kafka->dropped++ == 0)
        log_warning("messages to the Kafka topic %s are being dropped: %s", topic,
                    rd_kafka_err2str(code));
}

/* `keyed` is NULL for a message without a key, which goes to partition 0. */
static bool produce(struct kafka *kafka, const char *topic, const struct buffer *value,
                    struct sequenced *keyed)
{
    const char *key = keyed ? keyed->key : NULL;
    size_t key_length = key ? strlen(key) : 0;
    int32_t partition = key ? RD_KAFKA_PARTITION_UA : 0;
    rd_kafka_resp_err_t code = rd_kafka_producev(
        kafka->producer, RD_KAFKA_V_TOPIC(topic), RD_KAFKA_V_PARTITION(partition),
        RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY), RD_KAFKA_V_KEY(key, key_length),
        RD_KAFKA_V_VALUE(value->data, value->length), RD_KAFKA_V_OPAQUE(keyed), RD_KAFKA_V_END);

    if (code)
        count_dropped(kafka, topic, code);
    return !code;
}

static bool produce_keyed(void *kafka, struct sequenced *message)
{
    return produce(kafka, message->topic, &message->value, message);
}

struct kafka *kafka_open(const struct config *config, struct error *error)
{
    struct kafka *kafka = xcalloc(1, sizeof(*kafka));

    kafka->config = config;
    kafka->reachable = true;
    bell_init(&kafka->bell);
    kafka->sequencer = sequencer_new(MOST_WAITING_BYTES, produce_keyed, kafka);
    kafka->producer = make_client(kafka, NULL, error);
    kafka->has_poller =
        kafka->producer && thread_start(&kafka->poller, "kafka", poll_producer, kafka, error) == 0;
    kafka->has_topic_checker = kafka->has_poller && thread_start(&kafka->topic_checker, "topics",
                                                                 check_topics, kafka, error) == 0;
    if (!kafka->has_topic_checker) {
        kafka_close(kafka);
        return NULL;
    }
    warn_of_old_scram(kafka->producer);
    if (config->cluster.events_topic)
        kafka_expect_topic(kafka, config->cluster.events_topic);
    return kafka;
}

void kafka_close(struct kafka *kafka)
{
    if (!kafka)
        return;
    kafka_unsubscribe_all(kafka);
    kafka->closing = true;
    bell_ring(&kafka->bell);
    if (kafka->has_topic_checker)
        pthread_join(kafka->topic_checker, NULL);
    if (kafka->has_poller)
        pthread_join(kafka->poller, NULL);
    if (kafka->producer && rd_kafka_flush(kafka->producer, FLUSH_MILLISECONDS))
        log_warning("stopping with %d messages not sent to Kafka",
                    rd_kafka_outq_len(kafka->producer));
    for (size_t i = 0; i < kafka->topic_count; i++)
        rd_kafka_topic_destroy(kafka->topics[i].handle);
    if (kafka->producer)
        rd_kafka_destroy(kafka->producer);
    sequencer_free(kafka->sequencer);
    bell_destroy(&kafka->bell);
    free(kafka);
}

void kafka_send(struct kafka *kafka, const char *topic, const char *key, const struct buffer *value)
{
    if (!key)
        produce(kafka, topic, value, NULL);
    else if (!sequencer_add(kafka->sequencer, topic, key, value))
        count_dropped(kafka, topic, RD_KAFKA_RESP_ERR__QUEUE_FULL);
}

static void take_message(struct subscription *subscription, const rd_kafka_message_t *message)
{
    uint64_t hash = XXH3_64bits(message->payload, message->len);
    bool is_reread = subscription->rereading && message->offset == subscription->last_offset;

    subscription->rereading = false;
    if (is_reread &&
        (hash == subscription->last_hash ||
         !rd_kafka_seek(subscription->topic, 0, RD_KAFKA_OFFSET_BEGINNING, POLL_MILLISECONDS)))
        return;
    subscription->last_offset = message->offset;
    subscription->last_hash = hash;
    subscription->receive(subscription->context, message->payload, message->len, message->offset);
}

static void *consume(void *argument)
{
    struct subscription *subscription = argument;

    while (!subscription->kafka->unsubscribing) {
        rd_kafka_message_t *message = rd_kafka_consume(subscription->topic, 0, POLL_MILLISECONDS);

        if (message && message->err)
            log_debug("kafka: %s", rd_kafka_message_errstr(message));
        else if (message && message->payload)
            take_message(subscription, message);
        if (message)
            rd_kafka_message_destroy(message);
        else if (rd_kafka_last_error() != RD_KAFKA_RESP_ERR__TIMED_OUT)
            clock_sleep(POLL_MILLISECONDS / 1000.0);
        rd_kafka_poll(subscription->client, 0);
    }
    rd_kafka_consume_stop(subscription->topic, 0); /* the client is about to go anyway */
    return NULL;
}

int kafka_subscribe(struct kafka *kafka, const char *topic, int64_t offset, kafka_receiver *receive,
                    void *context, struct error *error)
{
    if (kafka->subscription_count == MOST_SUBSCRIPTIONS)
        abort();

    struct subscription *subscription = &kafka->subscriptions[kafka->subscription_count++];

    *subscription =
        (struct subscription){kafka, make_client(kafka, subscription, error), .receive = receive,
                              .context = context, .last_offset = -1};
    if (!subscription->client)
        return -1;
    subscription->topic = rd_kafka_topic_new(subscription->client, topic, NULL);
    if (!subscription->topic ||
        rd_kafka_consume_start(subscription->topic, 0, offset < 0 ? RD_KAFKA_OFFSET_END : offset) <
            0)
        return error_set(error, ERROR_INVALID, "cannot read the topic %s: %s", topic,
                         rd_kafka_err2str(rd_kafka_last_error()));
    subscription->has_thread =
        thread_start(&subscription->thread, "subscriber", consume, subscription, error) == 0;
    return subscription->has_thread ? 0 : -1;
}

void kafka_unsubscribe_all(struct kafka *kafka)
{
    kafka->unsubscribing = true;
    while (kafka->subscription_count) {
        struct subscription *subscription = &kafka->subscriptions[--kafka->subscription_count];

        if (subscription->has_thread)
            pthread_join(subscription->thread, NULL);
        if (subscription->topic)
            rd_kafka_topic_destroy(subscription->topic);
        if (subscription->client)
            rd_kafka_destroy(subscription->client);
    }
}

struct kafka_figures kafka_figures(struct kafka *kafka)
{
    return (struct kafka_figures){kafka->reachable, (uint64_t)rd_kafka_outq_len(kafka->producer),
                                  kafka->dropped};
}
