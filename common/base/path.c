#include "common/base/path.h"

#include <string.h>
#include <strings.h>

#include "common/base/memory.h"

static bool is_word(const char *name, size_t length, const char *word)
{
    /* Letter case is ignored, because some file systems ignore it. */
    return length == strlen(word) && strncasecmp(name, word, length) == 0;
}

int path_check(const char *path, struct error *error)
{
    if (strlen(path) > PATH_MAX_BYTES)
        return error_set(error, ERROR_INVALID, "the path is longer than %d bytes", PATH_MAX_BYTES);
    for (unsigned depth = 0; depth < PATH_MAX_DEPTH; depth++) {
        size_t length = strcspn(path, "/");

        if (length == 0)
            return error_set(error, ERROR_INVALID,
                             "the path has an empty name in it; write it as folder/file, with no "
                             "leading, trailing or doubled slash");
        if (length > PATH_MAX_NAME)
            return error_set(error, ERROR_INVALID, "a name in the path is longer than %d bytes",
                             PATH_MAX_NAME);
        if (is_word(path, length, ".") || is_word(path, length, ".."))
            return error_set(error, ERROR_INVALID,
                             "the path has \".\" or \"..\" in it; spell it out from the root");
        if (depth == 0 && is_word(path, length, PRIVATE_FOLDER))
            return error_set(error, ERROR_INVALID,
                             PRIVATE_FOLDER " is reserved for tierd; choose another name");
        if (!path[length])
            return 0;
        path += length + 1;
    }
    return error_set(error, ERROR_INVALID, "the path is more than %d folders deep", PATH_MAX_DEPTH);
}

const char *path_name(const char *path)
{
    const char *slash = strrchr(path, '/');

    return slash ? slash + 1 : path;
}

char *path_parent(const char *path)
{
    const char *slash = strrchr(path, '/');

    return xstrndup(path, slash ? (size_t)(slash - path) : 0);
}

bool path_within(const char *path, const char *folder)
{
    size_t length = strlen(folder);

    return length == 0 ||
           (strncmp(path, folder, length) == 0 && (!path[length] || path[length] == '/'));
}

size_t path_depth(const char *path)
{
    size_t depth = 0;

    for (; *path; path++)
        depth += *path == '/';
    return depth;
}

bool path_is_dots(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}
