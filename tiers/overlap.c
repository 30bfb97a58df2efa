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

#include "common/base/memory.h"
#include "common/base/path.h"
#include "tiers/tier.h"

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

static struct place place_of(const char *path)
{
    struct place place = {.resolved = path ? realpath(path, NULL) : NULL};
    struct statx status;
    char *line = NULL;
    size_t room = 0;

    if (!place.resolved || statx(AT_FDCWD, place.resolved, 0, STATX_MNT_ID, &status) < 0 ||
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

static bool directory_within(const char *inner_path, const char *outer_path)
{
    struct place inner = place_of(inner_path), outer = place_of(outer_path);
    bool within = lies_within(inner.resolved, outer.resolved) ||
                  lies_within(inner.within_device, outer.within_device);

    free(inner.resolved);
    free(inner.within_device);
    free(outer.resolved);
    free(outer.within_device);
    return within;
}

static bool same_endpoint(const char *a, const char *b)
{
    size_t length = strlen(a);

    length -= length && a[length - 1] == '/';
    return strncasecmp(a, b, length) == 0 && (!b[length] || strcmp(b + length, "/") == 0);
}

static bool tier_within(const struct tier_config *inner, const struct tier_config *outer)
{
    const char *prefix = outer->prefix ? outer->prefix : "";

    if (inner->type != outer->type)
        return false;
    if (inner->type == TIER_DIRECTORY)
        return directory_within(inner->path, outer->path);
    return same_endpoint(inner->endpoint, outer->endpoint) &&
           strcmp(inner->bucket, outer->bucket) == 0 &&
           strncmp(inner->prefix ? inner->prefix : "", prefix, strlen(prefix)) == 0;
}

int tiers_check_apart(const struct tier_config *tiers, size_t count, const char *state_dir,
                      struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < count; j++) {
            if (i != j && tier_within(&tiers[i], &tiers[j]))
                return error_set(error, ERROR_INVALID,
                                 "tier %s is %s tier %s; give each tier a place of its own",
                                 tiers[i].name,
                                 tier_within(&tiers[j], &tiers[i]) ? "the same place as" : "inside",
                                 tiers[j].name);
        }
        if (tiers[i].type == TIER_DIRECTORY && directory_within(state_dir, tiers[i].path))
            return error_set(error, ERROR_INVALID,
                             "state_dir %s is inside tier %s, where its files would be moved; put "
                             "it outside every tier",
                             state_dir, tiers[i].name);
    }
    return 0;
}
