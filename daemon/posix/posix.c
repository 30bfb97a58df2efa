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
#include "daemon/posix/posix_state.h"

#define MOST_WORKERS 256
#define TEND_SECONDS 0.25
#define RECORD_SECONDS 1.0
#define IDLE_STREAM_SECONDS 5.0
/* After this a file that is merely open for writing can be copied and moved again. */
#define IDLE_WRITER_SECONDS 30.0
#define BLOCK_BYTES 4096

static size_t list_open_files(struct posix *posix, vnode_id **nodes, size_t *capacity)
{
    size_t count = 0;

    mutex_lock(&posix->table);
    for (struct open_file *file = posix->files; file; file = file->next) {
        *nodes = xgrow(*nodes, capacity, count + 1, sizeof(**nodes));
        (*nodes)[count++] = file->node;
    }
    mutex_unlock(&posix->table);
    return count;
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

static void *tend(void *argument)
{
    struct posix *posix = argument;
    vnode_id *nodes = NULL;
    size_t capacity = 0;
    struct error error;

    for (double recorded = 0; !posix->stopping; bell_wait(&posix->bell, TEND_SECONDS)) {
        bool records = clock_steady() - recorded >= RECORD_SECONDS;

        for (size_t i = list_open_files(posix, &nodes, &capacity); i-- > 0;) {
            struct open_file *file = file_get(posix, nodes[i], false);

            if (file) {
                tend_file(file, records);
                file_put(file);
            }
        }
        overdrafts_tend(posix);
        unclaimed_tend(posix);
        if (catalog_flush(posix->store->catalog, &error) < 0 && records)
            log_warning("%s", error.message);
        if (records)
            recorded = clock_steady();
    }
    free(nodes);
    return NULL;
}

struct posix *posix_start(struct store *store, struct bursts *bursts, struct kernel kernel,
                          struct error *error)
{
    struct posix *posix = xcalloc(1, sizeof(*posix));

    posix->store = store;
    posix->bursts = bursts;
    posix->kernel = kernel;
    posix->folder_renames = 1;
    posix->clock_file = memfd_create("clock", MFD_CLOEXEC);
    posix->listings = listings_new();
    bell_init(&posix->bell);
    vnodes_init(posix);
    posix->workers = pool_new("mount-wait", MOST_WORKERS, error);
    posix->has_tender =
        posix->workers && thread_start(&posix->tender, "mount-tend", tend, posix, error) == 0;
    if (posix->has_tender && notices_start(posix, error) == 0)
        return posix;
    posix_stop(posix);
    posix_free(posix);
    return NULL;
}

void posix_detach(struct posix *posix)
{
    notices_stop(posix);
}

/* A program that passes through can write on. The next start finds that, as after a crash. */
void posix_stop(struct posix *posix)
{
    vnode_id *nodes = NULL;
    size_t capacity = 0;

    notices_stop(posix);
    posix->stopping = true;
    bell_ring(&posix->bell);
    if (posix->has_tender)
        pthread_join(posix->tender, NULL);
    unclaimed_tend(posix);
    pool_free(posix->workers);
    overdrafts_tend(posix);
    for (size_t i = list_open_files(posix, &nodes, &capacity); i-- > 0;) {
        struct open_file *file = file_get(posix, nodes[i], false);

        while (file->handles)
            posix_close(file->handles);
        mutex_lock(&file->mutex);
        file_wind_down(file);
        mutex_unlock(&file->mutex);
        file_put(file);
    }
    free(nodes);
}

void posix_free(struct posix *posix)
{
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
