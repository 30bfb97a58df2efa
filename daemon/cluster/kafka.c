#include "daemon/cluster/kafka.h"

#include <librdkafka/rdkafka.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"

#define POLL_MILLISECONDS 100
#define FLUSH_MILLISECONDS 500
#define MOST_SUBSCRIPTIONS 2

struct subscription {
    struct kafka *kafka;
    rd_kafka_t *client; /* one each, so that a backlog on one topic delays no other */
    rd_kafka_topic_t *topic;
    kafka_receiver *receive;
    void *context;
    pthread_t thread;
    bool has_thread;
};

struct kafka {
    const struct config *config;
    rd_kafka_t *producer;
    pthread_t poller;
    bool has_poller;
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

static void on_delivery(rd_kafka_t *client, const rd_kafka_message_t *message, void *context)
{
    struct kafka *kafka = context;

    (void)client;
    if (message->err && kafka->dropped++ == 0)
        log_warning("Kafka did not take a message: %s", rd_kafka_err2str(message->err));
    if (!message->err && !atomic_exchange(&kafka->reachable, true))
        log_info("Kafka is in reach");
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

static rd_kafka_t *make_client(struct kafka *kafka, rd_kafka_type_t type, struct error *error)
{
    rd_kafka_conf_t *settings = make_settings(kafka->config, error);
    char reason[512];

    if (!settings)
        return NULL;
    if (type == RD_KAFKA_PRODUCER) {
        rd_kafka_conf_set_opaque(settings, kafka);
        rd_kafka_conf_set_error_cb(settings, on_error);
        rd_kafka_conf_set_dr_msg_cb(settings, on_delivery);
    }

    rd_kafka_t *client = rd_kafka_new(type, settings, reason, sizeof(reason));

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

struct kafka *kafka_open(const struct config *config, struct error *error)
{
    struct kafka *kafka = xcalloc(1, sizeof(*kafka));

    kafka->config = config;
    kafka->reachable = true;
    kafka->producer = make_client(kafka, RD_KAFKA_PRODUCER, error);
    kafka->has_poller =
        kafka->producer && thread_start(&kafka->poller, "kafka", poll_producer, kafka, error) == 0;
    if (kafka->has_poller)
        return kafka;
    kafka_close(kafka);
    return NULL;
}

void kafka_close(struct kafka *kafka)
{
    if (!kafka)
        return;
    kafka_unsubscribe_all(kafka);
    kafka->closing = true;
    if (kafka->has_poller)
        pthread_join(kafka->poller, NULL);
    if (kafka->producer && rd_kafka_flush(kafka->producer, FLUSH_MILLISECONDS))
        log_warning("stopping with %d messages not sent to Kafka",
                    rd_kafka_outq_len(kafka->producer));
    if (kafka->producer)
        rd_kafka_destroy(kafka->producer);
    free(kafka);
}

void kafka_send(struct kafka *kafka, const char *topic, const char *key, const struct buffer *value)
{
    size_t key_length = key ? strlen(key) : 0;
    int32_t partition = key ? RD_KAFKA_PARTITION_UA : 0;
    rd_kafka_resp_err_t code =
        rd_kafka_producev(kafka->producer, RD_KAFKA_V_TOPIC(topic), RD_KAFKA_V_PARTITION(partition),
                          RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY), RD_KAFKA_V_KEY(key, key_length),
                          RD_KAFKA_V_VALUE(value->data, value->length), RD_KAFKA_V_END);

    if (code && kafka->dropped++ == 0)
        log_warning("messages to Kafka are being dropped: %s", rd_kafka_err2str(code));
}

static void *consume(void *argument)
{
    struct subscription *subscription = argument;

    while (!subscription->kafka->unsubscribing) {
        rd_kafka_message_t *message = rd_kafka_consume(subscription->topic, 0, POLL_MILLISECONDS);

        if (message && message->err)
            log_debug("kafka: %s", rd_kafka_message_errstr(message));
        else if (message && message->payload)
            subscription->receive(subscription->context, message->payload, message->len,
                                  message->offset);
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

    *subscription = (struct subscription){kafka, make_client(kafka, RD_KAFKA_CONSUMER, error),
                                          .receive = receive, .context = context};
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
