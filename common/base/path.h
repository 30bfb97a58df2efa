/* Paths within the tree: relative, with single slashes, of any bytes but NUL. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "common/base/error.h"

/* More than PATH_MAX, which on the mount limits only the part below a working folder. */
#define PATH_MAX_BYTES 8000
#define PATH_MAX_NAME 255
#define PATH_MAX_DEPTH 256

/* Where tierd keeps its own things, at the root of every tier. */
#define PRIVATE_FOLDER ".tierd"

/* Invariant 6: ERROR_INVALID for a path that could leave a tier's root or reach .tierd/. */
int path_check(const char *path, struct error *error);
/* The part after the last slash. */
const char *path_name(const char *path);
/* The part before it, or "". The caller frees it. */
char *path_parent(const char *path);
/* True if `path` is `folder`, or lies below it. Everything lies below "". */
bool path_within(const char *path, const char *folder);
/* How many folders lie above the file. */
size_t path_depth(const char *path);
/* True for the entries "." and "..". */
bool path_is_dots(const char *name);
