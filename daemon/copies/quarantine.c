/* Setting a copy aside, and saying why. Nothing in doubt is ever deleted (invariant 5). */
#include "daemon/copies/change.h"

int volume_quarantine(struct volume *volume, const struct paths *places, enum finding finding,
                      const char *why, struct error *error)
{
    struct store *store = volume->store;
    int result = 0;

    EACH_PATH (place, places) {
        struct buffer where = {0};

        if (result < 0)
            break;
        if (store_hands_off(store))
            store_report(store, finding, place, "%s; the copy on tier %s would be quarantined", why,
                         volume->name);
        else if (volume->storage->ops->quarantine(volume->storage, place, &where, error) == 0)
            store_report(store, finding, place, "%s; the copy on tier %s is kept as %s", why,
                         volume->name, buffer_text(&where));
        else if (error->code != ERROR_NOT_FOUND)
            result = volume_failed(volume, error);
        buffer_free(&where);
    }
    return result;
}

int change_quarantine(struct change *change, unsigned volume, enum finding finding, const char *why,
                      struct error *error)
{
    struct paths place = {0};

    paths_add(&place, change->path);
    int result = volume_quarantine(&change->store->volumes[volume], &place, finding, why, error);

    paths_free(&place);
    return result;
}
