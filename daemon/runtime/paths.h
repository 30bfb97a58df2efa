/* A list of paths, or of any strings, in one buffer. All zeros is an empty one. */
#pragma once

#include <string.h>

#include "common/base/buffer.h"

struct paths {
    struct buffer text; /* each ends in its NUL */
    size_t last;        /* where the last one starts */
};

#define EACH_PATH(path, paths)                    \
    for (const char *(path) = (paths)->text.data; \
         (path) && (path) < (paths)->text.data + (paths)->text.length; (path) += strlen(path) + 1)

static inline void paths_add(struct paths *paths, const char *path)
{
    paths->last = paths->text.length;
    buffer_add(&paths->text, path, strlen(path) + 1);
}

static inline void paths_clear(struct paths *paths)
{
    buffer_truncate(&paths->text, 0);
}

static inline void paths_free(struct paths *paths)
{
    buffer_free(&paths->text);
}
