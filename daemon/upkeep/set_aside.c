/*
 * A file in quarantine may be the only one with its bytes, so a drain copies it to the quarantine
 * of another volume, durably and verified, and only then removes it. The catalog has no part in
 * this. After a crash the copy is found under its name, compared, and not made again.
 */
#include "daemon/upkeep/set_aside.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/escape.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"
#include "daemon/copies/life.h"

#define PIECE (1 << 20)
#define MOST_NAMES_TRIED 100

struct item {
    struct volume *from;
    const char *path;
    struct stored stored;
    struct path_attrs path_attrs;
    struct reader *reader; /* NULL for a symlink or a special file */
    struct buffer target;  /* of a symlink */
};

static int open_item(struct item *item, struct error *error)
{
    struct tier *storage = item->from->storage;

    /* Another program could have put any key in a bucket. */
    if (path_check(item->path + strlen(QUARANTINE_FOLDER "/"), error) < 0)
        return -1;
    if (storage->disk && storage->disk->describe(storage, item->path, &item->stored,
                                                 &item->path_attrs.file, &item->target, error) < 0)
        return -1;
    if (storage->disk && !S_ISREG(item->stored.mode))
        return 0;
    path_attrs_free(&item->path_attrs);
    item->path_attrs = (struct path_attrs){0};
    item->reader = storage->ops->open(storage, item->path, READ_MOVE, error);
    if (!item->reader)
        return -1;
    item->stored = item->reader->stored;
    if (item->reader->ops->describe(item->reader, &item->path_attrs, error) == 0)
        return 0;
    /* An object whose attributes are lost still has its bytes. */
    item->path_attrs.file.mtime = item->stored.mtime;
    return item->from->is_bucket && error->code == ERROR_CORRUPT ? 0 : -1;
}

/* The same path, but for a number after its first folder if earlier names are taken. */
static void name_copy(const struct item *item, const struct volume *to, unsigned number,
                      struct buffer *place)
{
    size_t first = strlen(QUARANTINE_FOLDER "/");
    struct buffer path = {0};

    first += strcspn(item->path + first, "/");
    buffer_add(&path, item->path, first);
    if (number)
        buffer_printf(&path, "-%u", number);
    buffer_add_text(&path, item->path + first);
    buffer_truncate(place, 0);
    if (to->is_bucket && !utf8_valid(path.data))
        escape_url(place, path.data, true);
    else
        buffer_add_text(place, path.data);
    buffer_free(&path);
}

static int fill_stage(struct item *item, struct stage *stage, struct error *error)
{
    struct reader *reader = item->reader;
    struct tier *source = item->from->storage;
    struct hasher *hasher = hasher_new();
    char *piece = xmalloc(PIECE);
    int result = 0;

    for (uint64_t at = 0; result == 0 && at < item->stored.version.size; at += PIECE) {
        size_t length = MIN_OF(item->stored.version.size - at, PIECE);

        if (store_require_running(item->from->store, error) < 0 ||
            reader->ops->read(reader, piece, length, at, error) < 0 ||
            stage->ops->write(stage, piece, length, error) < 0)
            result = -1;
        else
            hasher_add(hasher, piece, length);
        /* So that status shows progress within a large file. It is counted afresh at the end. */
        source->quarantined_bytes -= MIN_OF(source->quarantined_bytes, length);
    }
    if (result == 0)
        result = stage->ops->seal(stage, hasher_result(hasher), error);
    hasher_free(hasher);
    free(piece);
    return result;
}

static int copy_file(struct item *item, struct volume *to, const char *place, struct error *error)
{
    struct stage_plan plan = {place, item->stored.version.size, .path_attrs = &item->path_attrs,
                              .faithful = true, .sparse = item->reader->sparse};
    struct space_request request = {.bytes = plan.size - (to->is_bucket ? 0 : item->stored.holes),
                                    .yielding = YIELD_SPARES};
    struct stored stored;

    if (!volume_reserve(to, &request))
        return error_set(error, ERROR_NO_SPACE, "no other volume has room for it");

    struct stage *stage = volume_make_room(to, YIELD_SPARES, request.bytes, 0, error) < 0
                              ? NULL
                              : to->storage->ops->stage(to->storage, &plan, error);
    bool copied = stage && fill_stage(item, stage, error) == 0 &&
                  stage->ops->publish(stage, false, &stored, error) == 0;

    if (stage)
        stage->ops->close(stage);
    volume_release(to, request.bytes);
    return copied ? 0 : -1;
}

static int copy_node(struct item *item, struct tier *to, const char *place, struct error *error)
{
    struct node_plan plan = {{place, .path_attrs = &item->path_attrs, .faithful = true},
                             item->stored.mode & S_IFMT,
                             item->stored.device,
                             .target = buffer_text(&item->target)};
    struct stored stored;

    return to->disk->make(to, &plan, NAME_DURABLE, &stored, NULL, error);
}

/* Returns 1 if `there` is a copy of the item, 0 if it is something else, or -1. */
static int is_copy(struct item *item, struct volume *to, const char *place, struct stored there,
                   struct error *error)
{
    struct attributes attributes = {0};
    struct buffer target = {0};
    struct checksum ours, theirs;

    if (there.version.size != item->stored.version.size ||
        ((there.mode ?: S_IFREG) & S_IFMT) != ((item->stored.mode ?: S_IFREG) & S_IFMT))
        return 0;
    if (item->reader) {
        if (digest_reader(item->from, item->reader, NULL, &ours, error) < 0 ||
            digest_copy(to, place, there.version, NULL, &theirs, error) < 0)
            return -1;
        return checksum_equal(ours, theirs);
    }

    int same = to->storage->disk->describe(to->storage, place, &there, &attributes, &target, error);

    if (same == 0)
        same = there.device == item->stored.device &&
               strcmp(buffer_text(&target), buffer_text(&item->target)) == 0;
    buffer_free(&attributes.xattrs);
    buffer_free(&target);
    return same;
}

/* ERROR_EXISTS if something else has the name. */
static int copy_as(struct item *item, struct volume *to, const char *place, struct error *error)
{
    struct tier *storage = to->storage;
    struct stored there;

    if ((storage->disk ? storage->disk->look : storage->ops->stat)(storage, place, &there, error) <
        0) {
        if (error->code != ERROR_NOT_FOUND)
            return -1;
        return item->reader ? copy_file(item, to, place, error)
                            : copy_node(item, storage, place, error);
    }

    int same = is_copy(item, to, place, there, error);

    if (same <= 0)
        return same < 0 ? -1 : error_set(error, ERROR_EXISTS, "%s is taken", place);

    /* The earlier try may have ended before its sync. */
    char *folder = path_parent(place);
    int result = storage->disk ? storage->disk->sync_folder(storage, folder, error) : 0;

    free(folder);
    return result;
}

static int copy_to(struct item *item, struct volume *to, struct error *error)
{
    struct buffer place = {0};
    unsigned number = 0;
    int result;

    do {
        name_copy(item, to, number, &place);
        result = copy_as(item, to, place.data, error);
    } while (result < 0 && error->code == ERROR_EXISTS && ++number < MOST_NAMES_TRIED);
    if (result == 0)
        log_info("tier %s is draining, so its %s is now %s on tier %s", item->from->name,
                 item->path, place.data, to->name);
    buffer_free(&place);
    return result;
}

/* The disks of its own tier come first, then the other disks, and then buckets. */
static int preference(const struct item *item, const struct volume *to)
{
    if (!volume_is_open(to) || to == item->from || !to->storage->ops->list_quarantine)
        return -1;
    if (!to->storage->disk)
        return item->reader ? 2 : -1;
    return to->tier == item->from->tier ? 0 : 1;
}

/* Returns the volume that has the copy, or NULL. */
static struct volume *copy_somewhere(struct item *item, struct error *error)
{
    error_set(error, ERROR_NO_SPACE, "no other volume can take it");
    for (int rank = 0; rank <= 2; rank++) {
        EACH_VOLUME (to, item->from->store) {
            if (preference(item, to) == rank && copy_to(item, to, error) == 0)
                return to;
        }
    }
    return NULL;
}

static int remove_original(const struct item *item, struct error *error)
{
    struct tier *storage = item->from->storage;

    if (volume_remove_duplicate(item->from, item->path, item->stored.version, error) < 0)
        return -1;
    if (storage->disk)
        storage->disk->prune(storage, item->path);
    if (storage->quarantined_files > 1)
        storage->quarantined_files--;
    return 0;
}

static int take_along(struct volume *volume, const char *path, bool removes, struct error *error)
{
    struct item item = {volume, .path = path};
    struct volume *to = open_item(&item, error) < 0 ? NULL : copy_somewhere(&item, error);
    int result = to ? 0 : -1;

    if (to) {
        to->storage->quarantined_files++;
        to->storage->quarantined_bytes += item.stored.version.size;
    }
    if (result == 0 && item.reader)
        result = item.reader->ops->confirm(item.reader, error);
    if (item.reader)
        item.reader->ops->close(item.reader);
    if (result == 0 && removes)
        result = remove_original(&item, error);
    path_attrs_free(&item.path_attrs);
    buffer_free(&item.target);
    return result < 0 ? error_wrap(error, "cannot take %s along", path) : 0;
}

int set_aside_evacuate(struct volume *volume, struct error *error)
{
    struct tier *storage = volume->storage;
    struct buffer paths = {0};
    struct error problem;

    if (!storage->ops->list_quarantine || volume->has_saved_quarantine)
        return 0;

    bool is_read_only = storage->vitals.read_only;
    int result = storage->ops->list_quarantine(storage, &paths, error);

    for (struct cursor next = cursor_over(&paths); next.left && !volume->store->stopping;) {
        if (!volume->draining || !volume->online)
            break;
        if (take_along(volume, cursor_string(&next), !is_read_only, &problem) < 0) {
            *error = problem;
            result = -1;
        }
    }
    if (paths.length && storage->ops->list_quarantine(storage, NULL, error) < 0)
        result = -1;
    volume->has_saved_quarantine = result == 0 && is_read_only && volume->draining &&
                                   volume->online && !volume->store->stopping;
    buffer_free(&paths);
    return result;
}
