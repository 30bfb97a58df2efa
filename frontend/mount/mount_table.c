/*
 * Looks for the mount in the kernel's table. After a lazy unmount the connection lives on while any
 * program has a file open, so only the table tells. Reading it touches no file system.
 */
#include <mntent.h>
#include <stdio.h>
#include <string.h>

#include "common/base/path.h"
#include "frontend/mount/session.h"

bool mount_table_lacks(const char *real_path)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    char line[4 * PATH_MAX_BYTES]; /* an escaped byte takes four */
    struct mntent entry;
    bool ours = false;

    if (!table)
        return false;
    while (getmntent_r(table, &entry, line, sizeof(line))) {
        if (strcmp(entry.mnt_dir, real_path) == 0) /* a later one covers an earlier */
            ours = strcmp(entry.mnt_type, "fuse.tierd") == 0;
    }

    bool read_all = !ferror(table);

    endmntent(table);
    return read_all && !ours;
}
