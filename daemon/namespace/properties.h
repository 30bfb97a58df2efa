/* What clients note on a file or a folder: WebDAV's dead properties. Both calls block. */
#pragma once

#include "daemon/namespace/guard.h"

/* For one path. */
#define MOST_PROPERTIES 256
#define MOST_PROPERTY_BYTES (128 << 10)

struct properties {
    struct property *items;
    size_t count, capacity;
    struct paths text; /* what loaded items point into */
};

void properties_add(struct properties *properties, struct property property);
/* NULL if there is none. */
struct property *properties_find(const struct properties *properties, const char *space,
                                 const char *name);
void properties_free(struct properties *properties);

/* Replaces the contents of `properties`. */
int properties_load(struct store *store, const struct inode *inode, struct properties *properties,
                    struct error *error);
/* Makes all the changes, in order, or none. ERROR_NO_SPACE past the limits. */
int properties_change(struct store *store, const char *path, const struct properties *changes,
                      const struct guard *guard, struct error *error);
