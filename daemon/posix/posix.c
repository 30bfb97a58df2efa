/* Starting and stopping the layer, and the thread that looks after files that stay open. */
#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/catalog/redo.h"
#include "daemon/posix/posix_state.h"

#define MOST_WORKERS 256
#define TEND_SECONDS 0.25
#define RECORD_SECONDS 1.0
#define IDLE_STREAM_SECONDS 5.0
/* After this a file that is merely open for writing can be copied and moved again. */
#define IDLE_WRITER_SECONDS 30.0
#define BLOCK_BYTES 4096

void files_visit(struct posix *posix, void (*visit)(struct open_file *file))
{
    struct buffer nodes = {0};

    mutex_lock(&posix->table);
    for (struct open_file *file = posix->files; file; file = file->next)
        buffer_add_u64(&nodes, file->node);
    mutex_unlock(&posix->table);
    for (struct cursor next = cursor_over(&nodes); next.left;) {
        struct open_file *file = file_get(posix, cursor_u64(&next), false);

        if (file) {
            visit(file);
            file_put_spare(file);
            file_put(file);
        }
    }
    buffer_free(&nodes);
}

static void tend_file(struct open_file *file, bool records)
{
    double now = clock_steady();
    struct error error;

    streams_close(file, now - IDLE_STREAM_SECONDS);
    if (!mutex_try(&file->mutex))
        return;
    if (file->writing && file->volume->storage->vitals.lagging) { /* it would hold up the others */
        mutex_unlock(&file->mutex);
        return;
    }
    file_wind_down(file);
    if (file->writing && file->backing)
        evict_ahead(file->posix, file->volume);

    bool rests = !file->backing && now - file->last_write > IDLE_WRITER_SECONDS;

    if (file->writing && records && (rests ? file_end_writing : file_record)(file, &error) < 0)
        log_debug("%s", error.message);
    HURRY;
    if (records)
        file_follow_move(file);
    mutex_unlock(&file->mutex);
}

static void tend_only(struct open_file *file)
{
    tend_file(file, false);
}

static void tend_and_record(struct open_file *file)
{
    tend_file(file, true);
}

static void *tend(void *argument)
{
    struct posix *posix = argument;
    struct error error;

    for (double recorded = 0; !posix->stopping; bell_wait(&posix->bell, TEND_SECONDS)) {
        bool records = clock_steady() - recorded >= RECORD_SECONDS;

        files_visit(posix, records ? tend_and_record : tend_only);
        overdrafts_tend(posix);
        unclaimed_tend(posix);
        if (catalog_flush(posix->store->catalog, &error) < 0 && records)
            log_warning("%s", error.message);
        if (records)
            recorded = clock_steady();
    }
    return NULL;
}

static struct posix *create(struct store *store, struct kernel kernel, struct slabs *slabs)
{
    struct posix *posix = xcalloc(1, sizeof(*posix));

    posix->store = store;
    posix->kernel = kernel;
    posix->vnodes = slab_open(slabs, "vnodes", sizeof(struct vnode));
    posix->handles = slab_open(slabs, "handles", sizeof(struct handle));
    posix->new_times = slab_open(slabs, "new times", sizeof(struct new_time));
    posix->folder_renames = 1;
    posix->clock_file = memfd_create("clock", MFD_CLOEXEC);
    posix->listings = listings_new();
    posix->observer =
        (struct store_observer){posix, .resume = resume_files, .keep_open = file_deposit};
    bell_init(&posix->bell);
    vnodes_init(posix);
    notices_init(posix, slabs);
    ordering_share(store, slabs);
    store->observer = &posix->observer;
    return posix;
}

struct posix *posix_inherit(struct store *store, struct kernel kernel, struct slabs *slabs,
                            struct error *error)
{
    if (catalog_redo(store->catalog, slabs, error) < 0)
        return NULL;
    store->is_resumed = !store->lost_volume;
    return create(store, kernel, slabs);
}

struct posix *posix_new(struct store *store, struct kernel kernel, struct slabs *slabs)
{
    catalog_begin_redo(store->catalog, slabs);
    return create(store, kernel, slabs);
}

int posix_start(struct posix *posix, struct bursts *bursts, struct error *error)
{
    posix->bursts = bursts;
    posix->workers = pool_new("mount-wait", MOST_WORKERS, error);
    if (!posix->workers)
        return -1;
    resume_finish(posix);
    posix->has_tender = thread_start(&posix->tender, "mount-tend", tend, posix, error) == 0;
    return posix->has_tender ? notices_start(posix, error) : -1;
}

void posix_detach(struct posix *posix)
{
    notices_stop(posix);
}

void posix_stop(struct posix *posix)
{
    notices_stop(posix);
    notices_join(posix);
    posix->stopping = true;
    bell_ring(&posix->bell);
    if (posix->has_tender)
        pthread_join(posix->tender, NULL);
    unclaimed_tend(posix);
    pool_free(posix->workers);
    overdrafts_tend(posix);
    suspend_files(posix);
}

void posix_free(struct posix *posix)
{
    suspend_files(posix); /* a change by the store may have held one back */
    notices_free(posix);
    vnodes_free(posix);
    listings_free(posix->listings);
    close_quietly(&posix->clock_file);
    bell_destroy(&posix->bell);
    free(posix);
}

int posix_errno(const struct error *error)
{
    static const int by_code[] = {
        [ERROR_INVALID] = EINVAL, [ERROR_NOT_FOUND] = ENOENT, [ERROR_EXISTS] = EEXIST,
        [ERROR_CHANGED] = ESTALE, [ERROR_NO_SPACE] = ENOSPC,  [ERROR_LOCKED] = EBUSY,
    };

    /* A volume's ENOTCONN, passed on, would say that the mount itself is dead. */
    if (error->code == ERROR_OFFLINE || error->code == ERROR_CORRUPT)
        return EIO;
    if (error->number)
        return error->number;
    return by_code[error->code] ? by_code[error->code] : EIO;
}

/* Files get a coarser time than the clock's, with which make(1) would see them out of order. */
int64_t posix_now(struct posix *posix)
{
    struct stat status;

    if (futimens(posix->clock_file, NULL) < 0 || fstat(posix->clock_file, &status) < 0)
        return clock_wall_nanos();
    return clock_to_nanos(status.st_mtim);
}

void posix_statfs(struct posix *posix, struct statvfs *status)
{
    struct store_totals totals = store_totals(posix->store);
    uint64_t free_blocks = totals.available / BLOCK_BYTES;
    uint64_t free_inodes = MIN_OF(free_blocks, (uint64_t)INT32_MAX - totals.files);

    *status = (struct statvfs){
        .f_bsize = BLOCK_BYTES,
        .f_frsize = BLOCK_BYTES,
        .f_blocks = (totals.used + BLOCK_BYTES - 1) / BLOCK_BYTES + free_blocks,
        .f_bfree = free_blocks,
        .f_bavail = free_blocks,
        .f_files = totals.files + free_inodes,
        .f_ffree = free_inodes,
        .f_namemax = PATH_MAX_NAME,
    };
}
