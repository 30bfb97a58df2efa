/*
 * The calls that read or change what a node holds. The tier changes first and the table follows, so
 * the table needs no journal: after a crash the start-up scan brings it in line.
 */
#include "common/base/clock.h"
#include "daemon/cluster/node.h"
#include "daemon/namespace/tree.h"
#include "daemon/upkeep/volume_monitor.h"
#include "tiers/remote/wire.h"

#define PAGE_ROWS 2000
#define RETURN_SECONDS 10.0

static struct stored stored_of(const struct inode *file)
{
    return (struct stored){file->version, file->mtime, .checksum = file->checksum};
}

int node_mark(struct node_call *call, struct error *error)
{
    struct volume *volume = call->node->volume;
    double give_up = clock_steady() + RETURN_SECONDS;
    struct marker marker;

    if (marker_parse(cursor_string(call->in), &marker, error) < 0 ||
        volume->storage->ops->mark(volume->storage, &marker, error) < 0)
        return -1;
    bell_ring(&volume->bell);
    while (!volume->online && clock_steady() < give_up)
        clock_sleep(0.005);
    return volume_require_online(volume, error);
}

int node_measure(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    double latency, bandwidth;

    if (tier->ops->measure(tier, &latency, &bandwidth, error) < 0)
        return -1;
    buffer_add_f64(call->out, latency);
    buffer_add_f64(call->out, bandwidth);
    return 0;
}

/* Takes zero to start a scan, or its ticket. Answers with the ticket, or zero when it is over. */
int node_scan(struct node_call *call, struct error *error)
{
    struct volume *volume = call->node->volume;
    uint64_t ticket = cursor_u64(call->in);

    if (!ticket)
        ticket = monitor_rescan(volume->store, volume->position);
    buffer_add_u64(call->out, volume->scans_done >= ticket ? 0 : ticket);
    return wire_check(call->in, error);
}

static int add_row(void *context, const char *path, const struct inode *file, struct error *error)
{
    struct stored stored = stored_of(file);

    (void)error;
    buffer_add_string(context, path);
    wire_add_stored(context, &stored);
    return 0;
}

int node_list(struct node_call *call, struct error *error)
{
    return tree_list(call->node->store,
                     (struct listing){"", cursor_string(call->in), .limit = PAGE_ROWS}, add_row,
                     call->out, error);
}

void node_recall(struct node *node, const char *path, struct stored *stored)
{
    struct inode file;

    if (!checksum_known(stored->checksum) &&
        index_find_file(node->store->index, path, &file) != NO_INODE &&
        version_equal(file.version, stored->version))
        stored->checksum = file.checksum;
}

int node_stat(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    const char *path = wire_take_path(call->in);
    struct stored stored;

    if (wire_check(call->in, error) < 0 || tier->ops->stat(tier, path, &stored, error) < 0)
        return -1;
    node_recall(call->node, path, &stored);
    wire_add_stored(call->out, &stored);
    return 0;
}

int node_find(struct node_call *call, struct error *error)
{
    const char *path = wire_take_path(call->in);
    struct inode file;

    if (wire_check(call->in, error) < 0 ||
        store_find(call->node->store, path, &file, error) == NO_INODE)
        return -1;

    struct stored stored = stored_of(&file);

    wire_add_stored(call->out, &stored);
    return 0;
}

/* Ends the change. `stored` is what is at the path if `acted` is 0, or NULL for nothing. */
static int record(struct change *change, int acted, const struct stored *stored,
                  struct error *error)
{
    struct copy_set after = {0};
    struct error problem;

    if (stored)
        copy_set_supplant(&after, 0, stored);
    change->is_found = true;
    if (acted == 0 && (stored || change->held.exists))
        acted = change_commit(change, &after, LAZY, error);
    if (acted < 0) /* the tier may have changed all the same */
        change_reconcile(change, volume_alone(0), &problem);
    change_end(change);
    return acted;
}

int node_publish(struct node_call *call, struct error *error)
{
    struct handle *handle = call->handle;
    bool replace = cursor_u32(call->in);
    struct change change;

    if (!handle->sealed)
        return error_set(error, ERROR_INVALID, "the stage is not sealed");
    if (!handle->published) { /* else the HTTP library has repeated the call */
        if (change_begin(&change, call->node->store, handle->path, error) < 0)
            return -1;

        int result = handle->stage->ops->publish(handle->stage, replace, &handle->stored, error);

        handle->stored.checksum = hasher_result(handle->hasher);
        handle->stored.mtime = handle->path_attrs.file.mtime;
        if (record(&change, result, &handle->stored, error) < 0)
            return -1;
        handle->published = true;
    }
    wire_add_stored(call->out, &handle->stored);
    return 0;
}

int node_remove(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    const char *path = wire_take_path(call->in);
    struct version version = wire_take_version(call->in);
    unsigned moved = cursor_u32(call->in);
    struct change change;

    if (wire_check(call->in, error) < 0 ||
        change_begin(&change, call->node->store, path, error) < 0)
        return -1;
    return record(&change, tier->ops->remove(tier, path, version, moved, error), NULL, error);
}

int node_quarantine(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    const char *path = wire_take_path(call->in);
    struct change change;

    if (wire_check(call->in, error) < 0 ||
        change_begin(&change, call->node->store, path, error) < 0)
        return -1;

    int result = tier->ops->quarantine(tier, path, call->out, error);

    buffer_add_char(call->out, '\0');
    return record(&change, result, NULL, error);
}

int node_folder(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    const char *path = wire_take_path(call->in);
    uint32_t action = cursor_u32(call->in);

    call->in->overrun |= action > FOLDER_REMOVE;
    return wire_check(call->in, error) < 0 ? -1 : tier->ops->folder(tier, path, action, error);
}

int node_sweep(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    uint64_t count = 0;
    int result = tier->ops->sweep(tier, cursor_u32(call->in), &count, error);

    buffer_add_u64(call->out, count);
    return result;
}

void node_note_checksum(struct node *node, const char *path, struct version version,
                        struct checksum checksum)
{
    struct error ignored; /* the controller's catalog has it too */
    struct change change;
    struct inode file;

    if (index_find_file(node->store->index, path, &file) == NO_INODE ||
        (checksum_known(file.checksum) &&
         !(file.damaged && checksum_equal(file.checksum, checksum))) ||
        change_begin(&change, node->store, path, &ignored) < 0)
        return;

    struct copy_set after = change.held;

    after.inode.checksum = checksum;
    after.inode.damaged = false;
    if (after.exists && inode_same(&after.inode, &file) && version_equal(file.version, version))
        change_commit(&change, &after, LAZY, &ignored);
    change_end(&change);
}
