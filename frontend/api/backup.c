/* The online backup: a consistent copy of the catalog, as a download. */
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "daemon/namespace/tree.h"
#include "frontend/api/api.h"

static struct pool *admin_pool(struct request *request)
{
    return request->daemon->admin;
}

static int give(struct request *request, void *data, size_t length, uint64_t offset, bool last)
{
    (void)last;
    return read_at(*(int *)request->state, data, length, offset) == (ssize_t)length ? 0 : -1;
}

static void release(void *state)
{
    close_quietly(state);
    free(state);
}

void route_backup(struct request *request)
{
    static const struct body_source source = {.pool = admin_pool, .give = give};
    struct error error;
    struct stat status;
    SCOPED int fd = tree_snapshot_catalog(request->store, &error);

    if (fd < 0 || (fstat(fd, &status) < 0 && error_errno(&error, "cannot read the backup"))) {
        reply_error(request, &error);
        return;
    }

    int *held = request->state = xmalloc(sizeof(*held));

    *held = fd_take(&fd);
    request->release = release;
    request->release_on = admin_pool(request);
    reply_text_header(request, "Content-Type", "application/vnd.sqlite3");
    reply_text_header(request, "Cache-Control", "no-store");
    reply_stream(request, 200, (uint64_t)status.st_size, &source);
}
