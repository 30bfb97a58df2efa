/* Taking in an edit on a watched tier that kept the file's size and mtime, and so its version. */
#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"

/* The copy is met again as a stranger, and compared with the file. */
static int doubt_copy(struct change *change, unsigned volume, struct error *error)
{
    struct copy_set after = change->held;

    if (!copy_is_kept(copy_set_find(&after, volume)))
        return 0;
    copy_set_forget(&after, volume);
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    return change_reconcile(change, volume_alone(volume), error);
}

int change_take_edit(struct change *change, unsigned volume, bool seen, struct error *error)
{
    struct copy_set after = change->held;
    const struct inode *file = &change->held.inode;
    struct stored edited = {file->version, file->mtime,
                            .holes = file->version.size - file->footprint};
    bool has_copies = after.count > 1;

    if (!after.exists || !S_ISREG(file->mode))
        return 0;
    if (file->volume != volume)
        return doubt_copy(change, volume, error);
    if ((!checksum_known(file->checksum) && !has_copies) || (file->damaged && !seen))
        return 0;
    /* A ctime also moves with a chmod, and that should not cost the file its spares. */
    if (has_copies) {
        if (digest_copy(&change->store->volumes[volume], change->path, file->version, NULL,
                        &edited.checksum, error) < 0)
            return -1;
        if (checksum_equal(edited.checksum, file->checksum))
            return 0;
    }
    copy_set_rewrite(&after, volume, &edited);
    if (change_commit(change, &after, has_copies ? DURABLE : LAZY, error) < 0)
        return -1;
    change_tidy(change);
    return 0;
}

bool change_took_edit(struct change *change, unsigned volume)
{
    struct stored stored;
    struct error ignored; /* it is tried again at the next look */

    if (change_look(change, volume, &stored, &ignored) <= 0 || !stored.touched ||
        change->held.inode.damaged)
        return false;
    change_take_edit(change, volume, true, &ignored);
    return true;
}

int store_take_edit(struct volume *volume, const char *path, bool seen, struct error *error)
{
    struct change change;
    struct inode file;

    if (index_find_file(volume->store->index, path, &file) == NO_INODE ||
        (!checksum_known(file.checksum) && !file.has_copy_rows))
        return 0;
    if (change_begin(&change, volume->store, path, error) < 0)
        return -1;
    int result = change_take_edit(&change, volume->position, seen, error);

    change_end(&change);
    return result;
}
