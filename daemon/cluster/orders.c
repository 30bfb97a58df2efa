/* Sends move orders to the nodes, and waits for their results. */
#include "daemon/cluster/orders.h"

#include <stdlib.h>
#include <sys/queue.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "daemon/volumes/store_state.h"
#include "tiers/remote/wire.h"

#define REPEAT_SECONDS 0.5
#define PATIENCE 4 /* timeouts */

struct waiter {
    const struct copy_order *order;
    struct checksum *so_far;
    struct error *error;
    bool answered;
    int result;
    LIST_ENTRY(waiter) link;
};

struct orders {
    struct cluster *cluster;
    struct mutex mutex;
    pthread_cond_t answered;
    LIST_HEAD(, waiter) waiters;
    bool listening;
};

struct orders *orders_new(struct cluster *cluster)
{
    struct orders *orders = xcalloc(1, sizeof(*orders));

    orders->cluster = cluster;
    mutex_init(&orders->mutex, LOCK_ORDERS);
    condition_init(&orders->answered);
    return orders;
}

void orders_free(struct orders *orders)
{
    if (!orders)
        return;
    pthread_cond_destroy(&orders->answered);
    mutex_destroy(&orders->mutex);
    free(orders);
}

static int receive(void *context, struct cursor *in, int64_t unused_offset)
{
    struct orders *orders = context;
    uint64_t stage = cursor_u64(in), offset = cursor_u64(in);
    struct error error;
    int result = wire_take_outcome(in, &error);
    struct checksum so_far = wire_take_checksum(in);

    (void)unused_offset;
    if (in->overrun)
        return -1;
    mutex_lock(&orders->mutex);
    for (struct waiter *waiter = LIST_FIRST(&orders->waiters); waiter;
         waiter = LIST_NEXT(waiter, link)) {
        if (waiter->answered || waiter->order->stage != stage || waiter->order->offset != offset)
            continue;
        waiter->answered = true;
        waiter->result = result;
        *waiter->so_far = so_far;
        if (result < 0)
            *waiter->error = error;
        pthread_cond_broadcast(&orders->answered);
    }
    mutex_unlock(&orders->mutex);
    return 0;
}

int orders_listen(struct orders *orders, struct error *error)
{
    if (post_subscribe(&orders->cluster->post, TOPIC_RESULTS, KAFKA_FROM_END, receive, orders,
                       error) < 0)
        return -1;
    mutex_lock(&orders->mutex);
    orders->listening = true;
    pthread_cond_broadcast(&orders->answered);
    mutex_unlock(&orders->mutex);
    return 0;
}

/* The start-up scan can cause a move before Kafka is open. */
static int await_listening(struct orders *orders, struct error *error)
{
    int result = 0;

    mutex_lock(&orders->mutex);
    while (!orders->listening &&
           (result = store_require_running(orders->cluster->store, error)) == 0)
        condition_wait_until(&orders->answered, &orders->mutex, clock_steady() + REPEAT_SECONDS);
    mutex_unlock(&orders->mutex);
    return result;
}

static void send_order(struct cluster *cluster, const struct copy_order *order)
{
    struct buffer fields = {0};

    buffer_add_string(&fields, order->to);
    buffer_add_string(&fields, order->from);
    buffer_add_u64(&fields, order->reader);
    buffer_add_u64(&fields, order->stage);
    buffer_add_u64(&fields, order->offset);
    buffer_add_u64(&fields, order->length);
    post_send(&cluster->post, TOPIC_ORDERS, &fields);
    buffer_free(&fields);
}

static bool is_worth_waiting(struct cluster *cluster, const struct copy_order *order,
                             struct error *error)
{
    struct store *store = cluster->store;
    struct volume *to = store->volumes;

    while (strcmp(to->name, order->to) != 0) /* an order names a volume of this store */
        to++;
    if (!kafka_figures(cluster->kafka).reachable)
        return error_set(error, ERROR_BUSY, "Kafka, which carries move orders, is out of reach") ==
               0;
    return kafka_require_topics(cluster->kafka, cluster->config->cluster.events_topic, error) ==
               0 &&
           volume_require_online(to, error) == 0 && store_require_running(store, error) == 0;
}

int orders_give(struct orders *orders, const struct copy_order *order, struct checksum *so_far,
                struct error *error)
{
    struct cluster *cluster = orders->cluster;
    struct waiter waiter = {order, so_far, error, .result = -1};

    if (await_listening(orders, error) < 0)
        return -1;

    double give_up = clock_steady() + PATIENCE * cluster->config->cluster.timeout;

    mutex_lock(&orders->mutex);
    LIST_INSERT_HEAD(&orders->waiters, &waiter, link);
    while (!waiter.answered && is_worth_waiting(cluster, order, error)) {
        double repeat = clock_steady() + REPEAT_SECONDS;

        if (repeat > give_up) {
            error_set(error, ERROR_BUSY, "the node of tier %s sent no result; can it reach Kafka?",
                      order->to);
            break;
        }
        send_order(cluster, order);
        while (!waiter.answered && condition_wait_until(&orders->answered, &orders->mutex, repeat))
            continue;
    }
    LIST_REMOVE(&waiter, link);
    mutex_unlock(&orders->mutex);
    return waiter.result;
}
