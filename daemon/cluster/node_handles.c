/* A node's open files and stages. Ids are random, so one from an earlier run names nothing. */
#include <stdlib.h>
#include <sys/random.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/cluster/node.h"

#define MOST_HANDLES 4096

struct handle *handles_add(struct node *node, const char *path, uint64_t session,
                           struct error *error)
{
    struct handle *handle = xcalloc(1, sizeof(*handle));

    mutex_lock(&node->mutex);
    bool room =
        node->handle_count < MOST_HANDLES && getentropy(&handle->id, sizeof(handle->id)) == 0;
    if (room) {
        handle->session = session;
        handle->in_use = true;
        handle->path = xstrdup(path);
        handle->hasher = hasher_new();
        LIST_INSERT_HEAD(&node->handles, handle, link);
        node->handle_count++;
    }
    mutex_unlock(&node->mutex);
    if (room)
        return handle;
    free(handle);
    error_set(error, ERROR_BUSY, "tier %s has %d transfers under way; try again",
              node->volume->name, MOST_HANDLES);
    return NULL;
}

static struct handle *find(struct node *node, uint64_t id)
{
    struct handle *handle = LIST_FIRST(&node->handles);

    while (handle && handle->id != id)
        handle = LIST_NEXT(handle, link);
    return handle;
}

struct handle *handles_take(struct node *node, uint64_t id, bool wait, struct error *error)
{
    struct handle *handle;

    mutex_lock(&node->mutex);
    while ((handle = find(node, id)) && handle->in_use && wait)
        pthread_cond_wait(&node->released, &node->mutex.raw);

    bool taken = handle && !handle->in_use;

    if (taken)
        handle->in_use = true;
    mutex_unlock(&node->mutex);
    if (taken)
        return handle;
    if (handle)
        error_set(error, ERROR_EXISTS, "the transfer is in use");
    else
        error_set(error, ERROR_BUSY, "the node of tier %s has dropped the transfer; try again",
                  node->volume->name);
    return NULL;
}

void handles_release(struct node *node, struct handle *handle)
{
    bool dropped = handle->dropped;

    mutex_lock(&node->mutex);
    handle->in_use = false;
    handle->used_at = clock_steady();
    if (dropped) {
        LIST_REMOVE(handle, link);
        node->handle_count--;
    }
    pthread_cond_broadcast(&node->released);
    mutex_unlock(&node->mutex);
    if (!dropped)
        return;
    if (handle->reader)
        handle->reader->ops->close(handle->reader);
    if (handle->stage)
        handle->stage->ops->close(handle->stage);
    path_attrs_free(&handle->path_attrs);
    hasher_free(handle->hasher);
    free(handle->path);
    free(handle);
}

static struct handle *take_expired(struct node *node, double idle)
{
    double now = clock_steady();

    mutex_lock(&node->mutex);
    struct handle *handle = LIST_FIRST(&node->handles);
    while (handle && (handle->in_use || (handle->session ? handle->session == node->session
                                                         : now - handle->used_at < idle)))
        handle = LIST_NEXT(handle, link);
    if (handle)
        handle->in_use = handle->dropped = true;
    mutex_unlock(&node->mutex);
    return handle;
}

void handles_expire(struct node *node, double idle)
{
    for (struct handle *handle; (handle = take_expired(node, idle));)
        handles_release(node, handle);
}
