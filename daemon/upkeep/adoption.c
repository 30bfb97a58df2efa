/* The batches of a bulk adoption. */
#include "daemon/upkeep/adoption.h"

#include <assert.h>

#include "common/base/path.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"

#define BATCH_EDITS 16384

static int commit(struct adoption *adoption, struct error *error)
{
    adoption->edits.is_accomplished = true;

    int result = adoption->edits.count
                     ? store_commit(adoption->volume->store, &adoption->edits, LAZY, error)
                     : 0;

    edits_clear(&adoption->edits);
    return result;
}

/* Only a mount needs the extended attributes at once. If they cannot be read now, it asks later. */
static void put(struct adoption *adoption, const char *path, struct copy_set *set)
{
    struct store *store = adoption->volume->store;
    struct tier *storage = adoption->volume->storage;
    struct attributes attributes = {0};
    struct stored again;
    struct error ignored;

    set->inode.described = false;
    if (storage->disk && store_config(store)->server.mount &&
        storage->disk->describe(storage, path, &again, &attributes, NULL, &ignored) == 0)
        inode_take_attributes(&set->inode, &attributes, NULL, &adoption->edits);
    buffer_free(&attributes.xattrs);
    edits_put_inode(&adoption->edits, &set->inode);
    store_count_copies(store, set, 1, &adoption->edits);
}

/* Names come folder by folder, so few of them cost a look at their directory. */
static void add_name(struct adoption *adoption, uint32_t parent, const char *path,
                     const struct inode *file)
{
    edits_name(&adoption->edits, EDIT_ADD_NAME, parent, path_name(path), file);
    if (adoption->touched != parent + 1)
        folders_touch_found(adoption->volume, path, &adoption->edits);
    adoption->touched = parent + 1;
}

uint32_t adoption_add(struct adoption *adoption, const char *path, const struct stored *stored,
                      struct error *error)
{
    struct volume *volume = adoption->volume;
    uint32_t parent = folders_ensure_above(volume->store, path, volume, NULL, error);
    struct inode file = inode_from(stored);
    struct copy_set set;

    if (parent == NO_INODE)
        return NO_INODE;
    index_allot(volume->store->index, &file);
    file.volume = (uint8_t)volume->position;
    copy_set_init(&set, &file);
    put(adoption, path, &set);
    add_name(adoption, parent, path, &file);
    if (volume->is_bucket)
        edits_add(&adoption->edits, EDIT_PUT_KEY, file.id, path, NULL)->volume = volume->position;
    volume->store->findings[FOUND_NEW]++;
    adoption->adopted++;
    return adoption->edits.count < BATCH_EDITS || commit(adoption, error) == 0 ? file.id : NO_INODE;
}

uint32_t adoption_link(struct adoption *adoption, const char *path, uint32_t id,
                       struct error *error)
{
    struct volume *volume = adoption->volume;
    uint32_t parent = folders_ensure_above(volume->store, path, volume, NULL, error);

    assert(!volume->is_bucket);
    if (parent == NO_INODE)
        return NO_INODE;
    add_name(adoption, parent, path, &(struct inode){.id = id, .mode = S_IFREG});
    volume->store->findings[FOUND_NEW]++;
    adoption->adopted++;
    return adoption->edits.count < BATCH_EDITS || commit(adoption, error) == 0 ? id : NO_INODE;
}

int adoption_update(struct adoption *adoption, const char *path, const struct inode *file,
                    const struct stored *stored, struct error *error)
{
    struct inode found = inode_from(stored), updated = *file;
    struct copy_set set;

    assert(!file->has_copy_rows && file->links == 1);
    copy_set_init(&set, file);
    store_count_copies(adoption->volume->store, &set, -1, &adoption->edits);
    updated.mode = found.mode;
    updated.uid = found.uid;
    updated.gid = found.gid;
    /* A copy's own ctime is that of its move, which must not show. */
    if (!file->owned || file->mode != found.mode || file->uid != found.uid ||
        file->gid != found.gid)
        updated.ctime = found.ctime;
    updated.footprint = found.footprint;
    updated.owned = true;
    copy_set_init(&set, &updated);
    put(adoption, path, &set);
    return adoption->edits.count < BATCH_EDITS ? 0 : commit(adoption, error);
}

int adoption_date(struct adoption *adoption, const struct inode *inode, const struct stored *stored,
                  struct error *error)
{
    if (inode->btime)
        return 0;
    edits_birth(&adoption->edits, inode, btime_of(stored));
    return adoption->edits.count < BATCH_EDITS ? 0 : commit(adoption, error);
}

int adoption_finish(struct adoption *adoption, struct error *error)
{
    int result = commit(adoption, error);

    edits_free(&adoption->edits);
    return result;
}
