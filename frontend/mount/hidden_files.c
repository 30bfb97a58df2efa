/* What was put into the folder while nothing was mounted on it, and is now hidden. */
#include <dirent.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "frontend/mount/mount_point.h"

/* A copy of the mount that it lies on has none of the mounts on top. */
static int open_covered(const char *point)
{
    char *above = xstrdup(point);
    SCOPED int tree = open_tree(AT_FDCWD, dirname(above), OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC);

    free(above);
    return tree < 0 ? -1 : openat(tree, path_name(point), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

int hidden_folder_open(const char *point)
{
    return mount_table_find(point) == LISTED_NONE ? open(point, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                                                  : open_covered(point);
}

char *hidden_name(int folder)
{
    DIR *listing = folder < 0 ? NULL : fdopendir(folder = fd_duplicate(folder));
    char *name = NULL;

    if (!listing) {
        close_quietly(&folder);
        return NULL;
    }
    rewinddir(listing);
    for (struct dirent *entry; !name && (entry = readdir(listing));) {
        if (!path_is_dots(entry->d_name) && strcmp(entry->d_name, "lost+found") != 0)
            name = xstrdup(entry->d_name);
    }
    closedir(listing);
    return name;
}
