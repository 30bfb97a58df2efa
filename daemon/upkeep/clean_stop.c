#include "daemon/upkeep/clean_stop.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"

#define TOKEN_KEY "stopped"
#define TOKEN_DIGITS 32
/* Several times what the image takes, so that it never fills the catalog's disk. */
#define ROOM_PER_INODE 1024

static char *image_path(struct store *store)
{
    return xasprintf("%s/index.cache", store_config(store)->server.state_dir);
}

/*
 * Sums up all that an image depends on. Another build may lay its memory out differently, and a
 * start may give the volumes other positions than reloads have.
 */
static bool make_seal(struct store *store, const char *token, struct checksum *seal)
{
    struct buffer terms = {0};
    struct stat program;

    if (store->options.kind != STORE_ALONE || stat("/proc/self/exe", &program) < 0)
        return false;
    buffer_printf(&terms, "%s " PACKAGE_VERSION " %jd %jd.%ld", token, (intmax_t)program.st_size,
                  (intmax_t)program.st_ctim.tv_sec, program.st_ctim.tv_nsec);
    EACH_VOLUME_EVER (volume, store) {
        buffer_add_u64(&terms, (uint64_t)catalog_volume_id(store->catalog, volume->position));
        buffer_add_u32(&terms, volume->position);
        buffer_add_u32(&terms, volume->tier);
    }
    *seal = checksum_of(terms.data, terms.length);
    buffer_free(&terms);
    return true;
}

static bool has_room(struct store *store)
{
    struct statvfs disk;

    return statvfs(store_config(store)->server.state_dir, &disk) == 0 &&
           (uint64_t)disk.f_bavail * disk.f_frsize / ROOM_PER_INODE > index_limit(store->index);
}

static bool write_image(struct store *store, const char *path, const char *token)
{
    struct checksum seal;
    int fd = make_seal(store, token, &seal) && has_room(store)
                 ? open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600)
                 : -1;

    if (fd < 0)
        return false;

    struct image *image = image_new(fd);

    image_put(image, &seal, sizeof(seal));
    EACH_VOLUME_EVER (volume, store)
        image_put(image, &volume->figures, sizeof(volume->figures));
    index_put_image(store->index, image);
    return image_close(image);
}

void clean_stop_record(struct store *store)
{
    char token[TOKEN_DIGITS + 1], *path = image_path(store);
    struct error ignored; /* the next start then scans first */

    random_hex(token, TOKEN_DIGITS);
    if (catalog_set_state(store->catalog, TOKEN_KEY, token, TOKEN_DIGITS, &ignored) < 0 ||
        !write_image(store, path, token))
        unlink(path); /* or else the next start does */
    free(path);
}

static void take_counts(struct figures *figures, const struct figures *saved)
{
    figures->files = saved->files;
    figures->used = saved->used;
    figures->clean_bytes = saved->clean_bytes;
    figures->copies = saved->copies;
    figures->copy_bytes = saved->copy_bytes;
    figures->spare_bytes = saved->spare_bytes;
    figures->needed_bytes = saved->needed_bytes;
    figures->damaged = saved->damaged;
}

/* Returns NULL unless the image is the token's, and whole. Fills in each volume's figures. */
static struct index *read_image(struct store *store, const char *path, const char *token,
                                struct figures *figures)
{
    struct checksum seal, found;
    int fd = make_seal(store, token, &seal) ? open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC) : -1;

    if (fd < 0)
        return NULL;

    struct image *image = image_new(fd);
    bool fits = image_get(image, &found, sizeof(found)) && checksum_equal(found, seal);

    EACH_VOLUME_EVER (volume, store)
        fits = fits && image_get(image, &figures[volume->position], sizeof(*figures));

    struct index *index = fits ? index_get_image(store->bus, image) : NULL;

    image_close(image);
    return index;
}

/* The saved figures already count the tasks, so they go in last. */
static int load_from_image(struct store *store, struct index *index, const struct figures *figures,
                           struct error *error)
{
    index_free(store->index);
    store->index = index;
    if (store_load_tasks(store, error) < 0)
        return -1;
    EACH_VOLUME (volume, store) {
        mutex_lock(&store->tiers[volume->tier].mutex);
        take_counts(&volume->figures, &figures[volume->position]);
        mutex_unlock(&store->tiers[volume->tier].mutex);
    }
    log_debug("the index is loaded from its cache");
    return 0;
}

static int load(struct store *store, const char *token, struct error *error)
{
    struct figures *figures = xcalloc(store->position_count, sizeof(*figures));
    char *path = image_path(store);
    struct index *index = token ? read_image(store, path, token, figures) : NULL;

    if (!store->options.dry_run)
        unlink(path); /* without its token it is harmless */

    int result = index ? load_from_image(store, index, figures, error) : store_load(store, error);

    free(path);
    free(figures);
    return result;
}

int clean_stop_load(struct store *store, struct error *error)
{
    struct buffer token = {0};
    int result = catalog_get_state(store->catalog, TOKEN_KEY, &token, error);
    bool clean = token.length && !store->options.report && !store->lost_volume;

    /* If its disk is full the token stays. The image goes, so the next start only scans behind. */
    if (result == 0 && token.length && !store->options.dry_run &&
        catalog_set_state(store->catalog, TOKEN_KEY, "", 0, error) < 0 &&
        error->code != ERROR_NO_SPACE)
        result = -1;
    if (result == 0)
        result = load(store, clean ? token.data : NULL, error);
    buffer_free(&token);
    return result < 0 ? -1 : clean;
}
