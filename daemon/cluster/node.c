/* Who may call a node, and for what. */
#include "daemon/cluster/node.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "tiers/remote/wire.h"

#define STATE_KEY "controller"
#define COPIER_THREADS 16
/* A frontend's stage is dropped after this many timeouts without a write. */
#define IDLE_STAGE 12

static int save_controller(struct node *node, const char *seat, uint64_t epoch, struct error *error)
{
    struct buffer value = {0};

    if (epoch == node->epoch && strcmp(seat, node->seat) == 0)
        return 0;
    buffer_add_string(&value, seat);
    buffer_add_u64(&value, epoch);

    int result =
        catalog_set_state(node->store->catalog, STATE_KEY, value.data, value.length, error);

    buffer_free(&value);
    if (result < 0)
        return -1;
    if (*node->seat && strcmp(seat, node->seat) != 0)
        log_warning("another controller has taken over");
    snprintf(node->seat, sizeof(node->seat), "%s", seat);
    node->epoch = epoch;
    return 0;
}

static int admit_controller(struct node *node, struct cursor *in, struct error *error)
{
    const char *seat = cursor_string(in), *name = node->volume->name;
    uint64_t epoch = cursor_u64(in), session = 0;
    bool take_over = cursor_u32(in);

    if (wire_check(in, error) < 0)
        return -1;
    if (!take_over && *node->seat && (strcmp(seat, node->seat) != 0 || epoch < node->epoch))
        return error_set(
            error, ERROR_BUSY,
            "this controller is fenced out: the node of tier %s obeys another. If that "
            "one is gone for good, start this one with --take-over",
            name);
    if (save_controller(node, seat, epoch, error) < 0)
        return -1;
    if (getentropy(&session, sizeof(session)) < 0)
        return error_errno(error, "cannot make a session");
    node->session = session | 1;
    return 0;
}

/* Taking the fence for writing waits out every change of the session before. */
static int attach(struct node_call *call, struct error *error)
{
    struct node *node = call->node;

    rwlock_write(&node->fence);
    int result = admit_controller(node, call->in, error);
    buffer_add_u64(call->out, node->session);
    rwlock_unlock(&node->fence);
    if (result < 0)
        return -1;
    handles_expire(node, IDLE_STAGE * node->cluster->config->cluster.timeout);
    if (node->volume->online) {
        wire_add_outcome(call->out, NULL);
        marker_format(&node->volume->marker, call->out);
        buffer_add_char(call->out, '\0');
    } else {
        mutex_lock(&node->store->tiers[0].mutex);
        error_set(error, node->volume->unmarked ? ERROR_NOT_FOUND : ERROR_OFFLINE, "%s",
                  node->volume->trouble);
        mutex_unlock(&node->store->tiers[0].mutex);
        wire_add_outcome(call->out, error);
    }
    return 0;
}

static int check(struct node_call *call, struct error *error)
{
    struct volume *volume = call->node->volume;

    handles_expire(call->node, IDLE_STAGE * call->node->cluster->config->cluster.timeout);
    if (volume_refresh(volume, error) < 0)
        return -1;

    struct figures figures = volume_figures(volume);

    buffer_add_u64(call->out, figures.total);
    buffer_add_u64(call->out, figures.available);
    buffer_add_u32(call->out, volume->storage->vitals.read_only);
    buffer_add_u32(call->out, volume->storage->vitals.hang != HANG_NONE);
    return 0;
}

enum needs {
    CONTROLLER = 1, /* only the current session may call it */
    FENCE = 2,      /* it changes the tier, so no session begins while it runs */
    HANDLE = 4,     /* its first field is one */
    OFFLINE_TOO = 8,
};

static const struct {
    const char *name;
    node_action *act;
    unsigned needs;
} actions[] = {
    {"attach", attach, OFFLINE_TOO},
    {"check", check, 0},
    {"find", node_find, 0},
    {"stat", node_stat, 0},
    {"stage", node_stage, 0},
    {"write", node_write, HANDLE},
    {"read", node_read, HANDLE},
    {"close", node_close, HANDLE | OFFLINE_TOO},
    {"open", node_open, CONTROLLER},
    {"digest", node_digest, CONTROLLER | HANDLE},
    {"confirm", node_confirm, CONTROLLER | HANDLE},
    {"describe", node_describe, CONTROLLER | HANDLE},
    {"seal", node_seal, CONTROLLER | HANDLE},
    {"measure", node_measure, CONTROLLER},
    {"scan", node_scan, CONTROLLER},
    {"list", node_list, CONTROLLER},
    {"publish", node_publish, CONTROLLER | FENCE | HANDLE},
    {"remove", node_remove, CONTROLLER | FENCE},
    {"quarantine", node_quarantine, CONTROLLER | FENCE},
    {"folder", node_folder, CONTROLLER | FENCE},
    {"sweep", node_sweep, CONTROLLER | FENCE},
    {"mark", node_mark, CONTROLLER | FENCE | OFFLINE_TOO},
};

static int perform(struct node_call *call, node_action *act, unsigned needs, struct error *error)
{
    struct node *node = call->node;

    if ((call->session || (needs & CONTROLLER)) &&
        (!call->session || call->session != node->session))
        return error_set(error, ERROR_OFFLINE, "the node of tier %s has ended this session",
                         node->volume->name);
    if (!(needs & OFFLINE_TOO) && volume_require_online(node->volume, error) < 0)
        return -1;
    if (needs & HANDLE) {
        call->handle = handles_take(node, cursor_u64(call->in), true, error);
        if (!call->handle)
            return -1;
    }

    int result = act(call, error) < 0 ? volume_failed(node->volume, error) : 0;

    if (call->handle)
        handles_release(node, call->handle);
    return result;
}

struct node *node_named(const struct cluster *cluster, const char *name)
{
    for (unsigned i = 0; i < cluster->store_count; i++) {
        if (strcmp(cluster->nodes[i]->volume->name, name) == 0)
            return cluster->nodes[i];
    }
    return NULL;
}

int node_serve(struct cluster *cluster, const char *name, struct cursor *in, struct buffer *out,
               struct error *error)
{
    uint64_t session = cursor_u64(in);
    const char *volume = cursor_string(in);
    struct node *node = node_named(cluster, volume);
    struct node_call call = {node, session, NULL, in, out};

    if (!node)
        return error_set(error, ERROR_OFFLINE,
                         "this is the node of tier %s, not of %s; check the URL, and give every "
                         "role the same path lines",
                         cluster->config->tiers[cluster->own_tier].name, volume);
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        if (strcmp(actions[i].name, name) != 0)
            continue;
        if (actions[i].needs & FENCE)
            rwlock_read(&node->fence);
        int result = perform(&call, actions[i].act, actions[i].needs, error);
        if (actions[i].needs & FENCE)
            rwlock_unlock(&node->fence);
        return result;
    }
    return error_set(error, ERROR_INVALID, "a node has no call \"%s\"; upgrade it", name);
}

static int load_controller(struct node *node, struct error *error)
{
    struct buffer saved = {0};
    int result = catalog_get_state(node->store->catalog, STATE_KEY, &saved, error);
    struct cursor value = cursor_over(&saved);

    snprintf(node->seat, sizeof(node->seat), "%s", cursor_string(&value));
    node->epoch = cursor_u64(&value);
    buffer_free(&saved);
    return result;
}

int nodes_start(struct cluster *cluster, struct error *error)
{
    for (unsigned i = 0; i < cluster->store_count; i++) {
        struct node *node = cluster->nodes[i] = xcalloc(1, sizeof(*node));

        node->cluster = cluster;
        node->store = cluster->stores[i];
        node->volume = &node->store->volumes[0];
        rwlock_init(&node->fence, LOCK_NODE_FENCE);
        mutex_init(&node->mutex, LOCK_NODE);
        pthread_cond_init(&node->released, NULL);
        node->copiers = pool_new("copier", COPIER_THREADS, error);
        if (!node->copiers || load_controller(node, error) < 0)
            return -1;
    }
    return post_subscribe(&cluster->post, TOPIC_ORDERS, KAFKA_FROM_END, node_receive_order, cluster,
                          error);
}

void node_free(struct node *node)
{
    if (!node)
        return;
    pool_free(node->copiers);
    node->session = 0;
    handles_expire(node, 0);
    pthread_cond_destroy(&node->released);
    mutex_destroy(&node->mutex);
    rwlock_destroy(&node->fence);
    free(node);
}
