/* The calls of tiers/tier.h and tiers/disk.h that take a path, each by way of dispatch.h. */
#include <fcntl.h>
#include <string.h>

#include "common/base/memory.h"
#include "tiers/directory/dispatch.h"

static struct tier *tier_of(const struct call *call)
{
    return &call->directory->tier;
}

static bool needs_no_disk(struct tier *tier, enum call_kind kind, const char *path)
{
    return dispatch_is_clear(directory_of(tier), kind) &&
           dispatch_is_cached(directory_of(tier), path);
}

/* Gives `stored` too. */
static int dispatch_finding(struct call *call, struct stored *stored, struct error *error)
{
    if (call_dispatch(call, error) < 0)
        return -1;
    *stored = call->stored;
    return 0;
}

/* Appends `text` to `out`, unless that is NULL. */
static int dispatch_telling(struct call *call, struct buffer *out, struct error *error)
{
    if (call_dispatch(call, error) < 0)
        return -1;
    if (out)
        buffer_add(out, buffer_text(&call->text), call->text.length);
    return 0;
}

static int dispatch_plain(struct tier *tier, enum call_kind kind,
                          int (*run)(struct call *, struct error *), const char *path,
                          struct error *error)
{
    SCOPED_CALL call = call_new(tier, kind, run, path);

    return call_dispatch(call, error);
}

static int run_attach(struct call *call, struct error *error)
{
    return directory_attach(tier_of(call), &call->marker, error);
}

static int attach(struct tier *tier, struct marker *marker, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_LOOKS, run_attach, NULL);

    if (call_dispatch(call, error) < 0)
        return -1;
    *marker = call->marker;
    return 0;
}

static int run_mark(struct call *call, struct error *error)
{
    return directory_mark(tier_of(call), &call->marker, error);
}

static int mark(struct tier *tier, const struct marker *marker, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_CHANGES, run_mark, NULL);

    call->marker = *marker;
    return call_dispatch(call, error);
}

static int run_check(struct call *call, struct error *error)
{
    return directory_check(tier_of(call), &call->numbers[0], &call->numbers[1], error);
}

static int check(struct tier *tier, uint64_t *total, uint64_t *available, struct error *error)
{
    if (dispatch_is_clear(directory_of(tier), CALL_READS))
        return directory_check(tier, total, available, error);

    SCOPED_CALL call = call_new(tier, CALL_READS, run_check, NULL);

    if (call_dispatch(call, error) < 0)
        return -1;
    *total = call->numbers[0];
    *available = call->numbers[1];
    return 0;
}

static int run_measure(struct call *call, struct error *error)
{
    return directory_measure(tier_of(call), &call->times[0], &call->times[1], error);
}

static int measure(struct tier *tier, double *latency, double *bandwidth, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_STAGES, run_measure, NULL);

    if (call_dispatch(call, error) < 0)
        return -1;
    *latency = call->times[0];
    *bandwidth = call->times[1];
    return 0;
}

static int run_stat(struct call *call, struct error *error)
{
    return directory_stat(tier_of(call), call->path, &call->stored, error);
}

static int stat_file(struct tier *tier, const char *path, struct stored *stored,
                     struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_LOOKS, run_stat, path);

    return dispatch_finding(call, stored, error);
}

static int run_open_reader(struct call *call, struct error *error)
{
    call->object = directory_open(tier_of(call), call->path, call->flags, error);
    return call->object ? 0 : -1;
}

static void close_reader(struct call *call)
{
    struct reader *reader = call->object;

    reader->ops->close(reader);
}

static struct reader *open_reader(struct tier *tier, const char *path, enum read_purpose purpose,
                                  struct error *error)
{
    enum call_kind kind = purpose == READ_SERVE ? CALL_READS : CALL_LOOKS;

    if (purpose != READ_VERIFY && directory_of(tier)->is_local && needs_no_disk(tier, kind, path))
        return directory_open(tier, path, purpose, error);

    SCOPED_CALL call = call_new(tier, kind, run_open_reader, path);

    call->flags = purpose;
    call->undo = close_reader;
    return call_dispatch(call, error) < 0 ? NULL : call->object;
}

static int run_folder(struct call *call, struct error *error)
{
    return directory_folder(tier_of(call), call->path, call->flags, error);
}

static int folder(struct tier *tier, const char *path, enum folder_action action,
                  struct error *error)
{
    SCOPED_CALL call =
        call_new(tier, action == FOLDER_FIND ? CALL_LOOKS : CALL_CHANGES, run_folder, path);

    call->flags = action;
    return call_dispatch(call, error);
}

static int run_remove(struct call *call, struct error *error)
{
    return directory_remove(tier_of(call), call->path, call->stored.version, call->flags, error);
}

static int remove_file(struct tier *tier, const char *path, struct version version, unsigned moved,
                       struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_CHANGES, run_remove, path);

    call->stored.version = version;
    call->flags = moved;
    return call_dispatch(call, error);
}

static int run_quarantine(struct call *call, struct error *error)
{
    return directory_quarantine(tier_of(call), call->path, &call->text, error);
}

static int quarantine(struct tier *tier, const char *path, struct buffer *where,
                      struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_CHANGES, run_quarantine, path);

    return dispatch_telling(call, where, error);
}

const struct tier_ops directory_ops = {
    .attach = attach,
    .mark = mark,
    .check = check,
    .tend = directory_tend,
    .probe = directory_probe,
    .measure = measure,
    .list = directory_list,
    .stat = stat_file,
    .open = open_reader,
    .open_cached = directory_open_cached,
    .stamp = directory_stamp,
    .stage = directory_dispatch_stage,
    .folder = folder,
    .remove = remove_file,
    .quarantine = quarantine,
    .list_quarantine = directory_list_quarantine,
    .sweep = directory_sweep,
    .destroy = directory_destroy,
};

static int run_look(struct call *call, struct error *error)
{
    return directory_look(tier_of(call), call->path, &call->stored, error);
}

static int look(struct tier *tier, const char *path, struct stored *stored, struct error *error)
{
    if (needs_no_disk(tier, CALL_LOOKS, path))
        return directory_look(tier, path, stored, error);

    SCOPED_CALL call = call_new(tier, CALL_LOOKS, run_look, path);

    return dispatch_finding(call, stored, error);
}

static int run_describe(struct call *call, struct error *error)
{
    return directory_describe(tier_of(call), call->path, &call->stored, &call->path_attrs.file,
                              &call->text, error);
}

static int describe(struct tier *tier, const char *path, struct stored *stored,
                    struct attributes *attributes, struct buffer *target, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_LOOKS, run_describe, path);

    if (dispatch_telling(call, target, error) < 0)
        return -1;
    *stored = call->stored;
    attributes_move(attributes, &call->path_attrs.file);
    return 0;
}

static int run_make(struct call *call, struct error *error)
{
    return directory_make(tier_of(call), &call->node, call->flags, &call->stored, &call->owned,
                          error);
}

static void unmake(struct call *call)
{
    struct error ignored; /* a scan adopts it */

    if (call->node.type == S_IFDIR)
        directory_folder(tier_of(call), call->node.plan.path, FOLDER_REMOVE, &ignored);
    else
        directory_unlink(tier_of(call), call->node.plan.path, &ignored);
}

static int make(struct tier *tier, const struct node_plan *node, unsigned flags,
                struct stored *stored, int *fd, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_CHANGES, run_make, node->target);

    call->node = *node;
    call->node.target = call->path;
    call_take_plan(call, &node->plan);
    call->flags = flags;
    call->undo = unmake;
    if (dispatch_finding(call, stored, error) < 0)
        return -1;
    if (fd && node->type == S_IFREG)
        *fd = fd_take(&call->owned);
    return 0;
}

static int run_open_file(struct call *call, struct error *error)
{
    call->owned =
        directory_open_file(tier_of(call), call->path, (int)call->flags, &call->stored, error);
    return call->owned < 0 ? -1 : 0;
}

static int open_file(struct tier *tier, const char *path, int flags, struct stored *stored,
                     struct error *error)
{
    enum call_kind kind = (flags & O_ACCMODE) == O_RDONLY ? CALL_READS : CALL_STAGES;

    if (kind == CALL_READS && (flags & O_NONBLOCK) && directory_of(tier)->is_local &&
        needs_no_disk(tier, kind, path))
        return directory_open_file(tier, path, flags, stored, error);

    SCOPED_CALL call = call_new(tier, kind, run_open_file, path);

    call->flags = (unsigned)flags;
    return dispatch_finding(call, stored, error) < 0 ? -1 : fd_take(&call->owned);
}

static int run_alter(struct call *call, struct error *error)
{
    return directory_alter(tier_of(call), call->path, &call->alteration, &call->stored, error);
}

/* The catalog knows the copy by its time, and would take it for another program's work. */
static void restore_version(struct call *call)
{
    struct alteration back = {.has_mtime = true, .mtime = call->stored.mtime};
    struct error ignored; /* a scan reads it, and so knows it again */

    if (call->alteration.has_mtime)
        directory_alter(tier_of(call), call->path, &back, &call->stored, &ignored);
}

static int alter(struct tier *tier, const char *path, const struct alteration *alteration,
                 struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_CHANGES, run_alter, path);
    const struct xattr *xattr = &alteration->xattr;

    call->alteration = *alteration;
    if (xattr->name)
        call->alteration.xattr.name = call->data = xstrdup(xattr->name);
    if (xattr->name && xattr->value) {
        buffer_add(&call->text, xattr->value, xattr->length);
        call->alteration.xattr.value = buffer_text(&call->text);
    }
    call->undo = restore_version;
    return call_dispatch(call, error);
}

static int dispatch_naming(struct tier *tier, int (*run)(struct call *, struct error *),
                           const char *from, const struct stage_plan *to, unsigned flags,
                           struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_CHANGES, run, from);

    call_take_plan(call, to);
    call->flags = flags;
    return call_dispatch(call, error);
}

static int run_rename(struct call *call, struct error *error)
{
    return directory_rename(tier_of(call), call->path, &call->node.plan, call->flags, error);
}

static int rename_entry(struct tier *tier, const char *from, const struct stage_plan *to,
                        unsigned flags, struct error *error)
{
    return dispatch_naming(tier, run_rename, from, to, flags, error);
}

static int run_link(struct call *call, struct error *error)
{
    return directory_link(tier_of(call), call->path, &call->node.plan, call->flags, error);
}

static int link_entry(struct tier *tier, const char *from, const struct stage_plan *to,
                      unsigned flags, struct error *error)
{
    return dispatch_naming(tier, run_link, from, to, flags, error);
}

static int run_unlink(struct call *call, struct error *error)
{
    return directory_unlink(tier_of(call), call->path, error);
}

static int unlink_entry(struct tier *tier, const char *path, struct error *error)
{
    return dispatch_plain(tier, CALL_CHANGES, run_unlink, path, error);
}

static int run_sync_folder(struct call *call, struct error *error)
{
    return directory_sync_folder(tier_of(call), call->path, error);
}

static int sync_named_folder(struct tier *tier, const char *path, struct error *error)
{
    return dispatch_plain(tier, CALL_SYNCS, run_sync_folder, path, error);
}

static int run_prune(struct call *call, struct error *unused_error)
{
    (void)unused_error;
    directory_prune(tier_of(call), call->path);
    return 0;
}

static void prune(struct tier *tier, const char *path)
{
    struct error ignored; /* the folders stay, and do no harm */

    if (strchr(path, '/'))
        dispatch_plain(tier, CALL_CHANGES, run_prune, path, &ignored);
}

static int run_save_private(struct call *call, struct error *error)
{
    return directory_save_private(tier_of(call), call->path, call->owned, &call->text, error);
}

static int run_remove_private(struct call *call, struct error *error)
{
    return directory_remove_private(tier_of(call), call->path, error);
}

/* A note that the catalog does not know of would mislead a rebuild. */
static void withdraw_note(struct call *call)
{
    run_remove_private(call, &(struct error){0}); /* or else the next sweep does */
}

static int save_private(struct tier *tier, const char *name, int fd, const struct buffer *text,
                        struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_CHANGES, run_save_private, name);

    if (fd >= 0 && (call->owned = fcntl(fd, F_DUPFD_CLOEXEC, 0)) < 0)
        return error_errno(error, "cannot write %s on tier %s", name, tier->name);
    if (fd < 0) {
        buffer_add(&call->text, buffer_text(text), text->length);
        call->undo = withdraw_note;
    }
    return call_dispatch(call, error);
}

static int remove_private(struct tier *tier, const char *name, struct error *error)
{
    return dispatch_plain(tier, CALL_CHANGES, run_remove_private, name, error);
}

static int run_open_private(struct call *call, struct error *error)
{
    call->owned = directory_open_private(tier_of(call), call->path, error);
    return call->owned < 0 ? -1 : 0;
}

static int open_private(struct tier *tier, const char *name, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_LOOKS, run_open_private, name);

    return call_dispatch(call, error) < 0 ? -1 : fd_take(&call->owned);
}

static int run_list_private(struct call *call, struct error *error)
{
    return directory_list_private(tier_of(call), call->path, &call->text, error);
}

static int list_private(struct tier *tier, const char *name, struct buffer *names,
                        struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_LOOKS, run_list_private, name);

    return dispatch_telling(call, names, error);
}

const struct disk_ops directory_disk_ops = {
    .look = look,
    .describe = describe,
    .make = make,
    .open = open_file,
    .make_nameless = directory_make_nameless,
    .read = directory_read,
    .change_range = directory_change_range,
    .sync = directory_sync_file,
    .close = directory_close,
    .look_at = directory_look_at,
    .sees_writers = directory_sees_writers,
    .has_writer = directory_has_writer,
    .alter = alter,
    .rename = rename_entry,
    .link = link_entry,
    .unlink = unlink_entry,
    .sync_folder = sync_named_folder,
    .prune = prune,
    .is_awake = directory_is_awake,
    .detach = directory_detach,
    .device = directory_device,
    .save_private = save_private,
    .open_private = open_private,
    .remove_private = remove_private,
    .list_private = list_private,
};
