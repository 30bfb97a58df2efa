/* Loading and changing dead properties, within their limits. */
#include "daemon/namespace/properties.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/memory.h"
#include "daemon/namespace/steps.h"

void properties_add(struct properties *properties, struct property property)
{
    properties->items =
        xgrow(properties->items, &properties->capacity, properties->count + 1, sizeof(property));
    properties->items[properties->count++] = property;
}

struct property *properties_find(const struct properties *properties, const char *space,
                                 const char *name)
{
    for (size_t i = 0; i < properties->count; i++) {
        struct property *property = &properties->items[i];

        if (strcmp(property->name, name) == 0 && strcmp(property->space, space) == 0)
            return property;
    }
    return NULL;
}

void properties_free(struct properties *properties)
{
    free(properties->items);
    paths_free(&properties->text);
}

int properties_load(struct store *store, const struct inode *inode, struct properties *properties,
                    struct error *error)
{
    properties->count = 0;
    paths_clear(&properties->text);
    if (catalog_load_properties(store->catalog, inode->id, &properties->text, error) < 0)
        return -1;
    for (struct cursor fields = cursor_over(&properties->text.text); fields.left;) {
        const char *space = cursor_string(&fields);
        const char *name = cursor_string(&fields);

        properties_add(properties, (struct property){space, name, cursor_string(&fields)});
    }
    return 0;
}

static int check_limits(struct store *store, const struct inode *inode,
                        const struct properties *changes, struct error *error)
{
    struct properties after = {0};
    size_t count = 0, bytes = 0;
    int result = properties_load(store, inode, &after, error);

    for (size_t i = 0; i < changes->count; i++) {
        const struct property *change = &changes->items[i];
        struct property *old = properties_find(&after, change->space, change->name);

        if (old)
            *old = *change;
        else
            properties_add(&after, *change);
    }
    for (size_t i = 0; i < after.count; i++) {
        count += after.items[i].element != NULL;
        bytes += after.items[i].element ? strlen(after.items[i].element) : 0;
    }
    properties_free(&after);
    if (result == 0 && (count > MOST_PROPERTIES || bytes > MOST_PROPERTY_BYTES))
        return error_set(error, ERROR_NO_SPACE,
                         "a file or folder may have %d properties, of %d KiB in all",
                         MOST_PROPERTIES, MOST_PROPERTY_BYTES >> 10);
    return result;
}

/* A folder with properties must not give way to a file. */
static int mark_as_made(struct store *store, struct inode *inode, struct error *error)
{
    struct edits edits = {0};

    if (!S_ISDIR(inode->mode) || inode->made)
        return 0;
    inode->made = true;
    edits_put_inode(&edits, inode);
    int result = store_commit(store, &edits, LAZY, error);

    edits_free(&edits);
    return result;
}

int properties_change(struct store *store, const char *path, const struct properties *changes,
                      const struct guard *guard, struct error *error)
{
    struct path_lock lock;
    struct inode inode;

    if (store_lock(store, &lock, path, NULL, error) < 0)
        return -1;
    bool changed = tree_require(store, path, &inode, error) == 0 &&
                   guard_check(store, guard, &inode, path, REACH_ITSELF, error) == 0 &&
                   check_limits(store, &inode, changes, error) == 0 &&
                   mark_as_made(store, &inode, error) == 0 &&
                   catalog_change_properties(store->catalog, inode.id, changes->items,
                                             changes->count, error) == 0;

    locks_release(&store->locks, &lock);
    return changed ? 0 : -1;
}
