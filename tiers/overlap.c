/*
 * Finds tiers that share storage. Moving a file between them would remove its only copy. A
 * directory is compared by its resolved path, which sees through symlinks, and by its path within
 * its file system, which sees through bind mounts.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/thread.h"
#include "tiers/tier.h"

#define SEARCH_SECONDS 3.0

struct place {
    char *resolved, *within_device; /* NULL where unknown */
};

static const char *without_root(const char *path)
{
    return strcmp(path, "/") == 0 ? "" : path;
}

/* The kernel writes spaces and the like in mountinfo as \ooo. */
static char *unescape_octal(char *text)
{
    char *out = text;

    for (const char *at = text; *at; at++) {
        bool escaped = *at == '\\' && strspn(at + 1, "01234567") >= 3;

        *out++ = escaped ? (char)((at[1] - '0') * 64 + (at[2] - '0') * 8 + at[3] - '0') : *at;
        at += escaped ? 3 : 0;
    }
    *out = '\0';
    return text;
}

/* Returns "DEVICE/path", if `line` of mountinfo describes mount `id`. */
static char *locate_in_mount(char *line, uint64_t id, const char *resolved)
{
    char *fields[5]; /* id, parent, device, root, mount point */

    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        fields[i] = strsep(&line, " ");
        if (!fields[i])
            return NULL;
    }
    const char *point = without_root(unescape_octal(fields[4]));
    if (strtoull(fields[0], NULL, 10) != id || !path_within(resolved, point))
        return NULL;
    return xasprintf("%s%s%s", fields[2], without_root(unescape_octal(fields[3])),
                     without_root(resolved + strlen(point)));
}

/* The path may be that of a mount which waits for this very daemon, and so is asked nothing. */
static struct place place_of(const char *path)
{
    struct place place = {.resolved = path ? real_path(path) : NULL};
    struct statx status;
    char *line = NULL;
    size_t room = 0;

    if (!place.resolved ||
        statx(AT_FDCWD, place.resolved, AT_STATX_DONT_SYNC, STATX_MNT_ID, &status) < 0 ||
        !(status.stx_mask & STATX_MNT_ID))
        return place;

    FILE *mounts = fopen("/proc/self/mountinfo", "re");

    while (mounts && !place.within_device && getline(&line, &room, mounts) > 0)
        place.within_device = locate_in_mount(line, status.stx_mnt_id, place.resolved);
    free(line);
    if (mounts)
        fclose(mounts);
    return place;
}

static bool lies_within(const char *inner, const char *outer)
{
    return inner && outer && path_within(inner, without_root(outer));
}

static bool place_within(const struct place *inner, const struct place *outer)
{
    return lies_within(inner->resolved, outer->resolved) ||
           lies_within(inner->within_device, outer->within_device);
}

static void place_free(struct place *place)
{
    free(place->resolved);
    free(place->within_device);
}

/* It belongs to whichever of its two threads is the last to be done with it. */
struct search {
    char *path;
    struct place place;
    struct bell bell;
    atomic_bool is_done;
    atomic_uint holders;
};

static void search_put(struct search *search)
{
    if (--search->holders)
        return;
    place_free(&search->place);
    bell_destroy(&search->bell);
    free(search->path);
    free(search);
}

static void *run_search(void *argument)
{
    struct search *search = argument;

    search->place = place_of(search->path);
    search->is_done = true;
    bell_ring(&search->bell);
    search_put(search);
    return NULL;
}

/* A hung disk must not hold up a start or a reload. Its path is then taken as it is written. */
static struct place place_of_volume(const char *path)
{
    if (!path)
        return (struct place){0};

    struct search *search = xmalloc(sizeof(*search));
    struct place place = {0};
    struct error ignored; /* it is then searched for here */
    pthread_t thread;

    *search = (struct search){xstrdup(path), .holders = 2};
    bell_init(&search->bell);
    if (thread_start(&thread, "place", run_search, search, &ignored) < 0) {
        search->holders = 1;
        search_put(search);
        return place_of(path);
    }
    pthread_detach(thread);
    bell_wait(&search->bell, SEARCH_SECONDS);
    if (search->is_done) {
        place = search->place;
        search->place = (struct place){0};
    } else {
        place.resolved = xstrdup(path);
    }
    search_put(search);
    return place;
}

static bool same_endpoint(const char *a, const char *b)
{
    size_t length = strlen(a);

    length -= length && a[length - 1] == '/';
    return strncasecmp(a, b, length) == 0 && (!b[length] || strcmp(b + length, "/") == 0);
}

struct located {
    struct tier_config config; /* of one volume */
    struct place place;
};

static bool volume_within(const struct located *a, const struct located *b)
{
    const struct tier_config *inner = &a->config, *outer = &b->config;
    const char *prefix = outer->prefix ? outer->prefix : "";

    if (inner->type != outer->type)
        return false;
    if (inner->type == TIER_DIRECTORY)
        return place_within(&a->place, &b->place);
    return same_endpoint(inner->endpoint, outer->endpoint) &&
           strcmp(inner->bucket, outer->bucket) == 0 &&
           strncmp(inner->prefix ? inner->prefix : "", prefix, strlen(prefix)) == 0;
}

static int check_volumes(const struct located *volumes, size_t count, const char *state_dir,
                         const char *mount, struct error *error)
{
    struct place state = place_of(state_dir), point = place_of(mount);
    int result = 0;

    for (const struct located *one = volumes; result == 0 && one < volumes + count; one++) {
        for (const struct located *other = volumes; result == 0 && other < volumes + count;
             other++) {
            if (one != other && volume_within(one, other))
                result = error_set(
                    error, ERROR_INVALID,
                    "tier %s is %s tier %s; give each tier a place of its own", one->config.name,
                    volume_within(other, one) ? "the same place as" : "inside", other->config.name);
        }
        if (result == 0 && place_within(&state, &one->place))
            result = error_set(error, ERROR_INVALID,
                               "state_dir %s is inside tier %s, where its files would be moved; "
                               "put it outside every tier",
                               state_dir, one->config.name);
        if (result == 0 && (place_within(&point, &one->place) || place_within(&one->place, &point)))
            result =
                error_set(error, ERROR_INVALID,
                          "mount %s overlaps tier %s; choose an empty folder outside every tier",
                          mount, one->config.name);
    }
    if (result == 0 && place_within(&state, &point))
        result = error_set(error, ERROR_INVALID,
                           "mount %s would hide state_dir; choose another folder", mount);
    place_free(&state);
    place_free(&point);
    return result;
}

int tiers_check_apart(const struct tier_config *tiers, size_t count, const char *state_dir,
                      const char *mount, struct error *error)
{
    struct located *volumes = NULL;
    size_t total = 0, capacity = 0;

    for (size_t i = 0; i < count; i++) {
        for (unsigned number = 0; number < tier_volume_count(&tiers[i]); number++, total++) {
            volumes = xgrow(volumes, &capacity, total + 1, sizeof(*volumes));
            volumes[total].config = tier_volume_config(&tiers[i], number);
            volumes[total].place = place_of_volume(volumes[total].config.path);
        }
    }
    int result = check_volumes(volumes, total, state_dir, mount, error);

    for (size_t i = 0; i < total; i++) {
        free(volumes[i].config.name);
        place_free(&volumes[i].place);
    }
    free(volumes);
    return result;
}
