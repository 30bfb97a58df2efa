/* The index as an image, which loads several times as fast as the catalog's rows. */
#include <assert.h>

#include "common/base/memory.h"
#include "daemon/catalog/index_state.h"

struct counts {
    uint32_t limit, incarnation, file_names;
};

static void put_chunks(struct image *image, const struct chunks *chunks, uint32_t limit,
                       size_t item_size)
{
    for (size_t first = 0; first < limit; first += CHUNK_SLOTS)
        image_put(image, chunks->items[first / CHUNK_SLOTS],
                  MIN_OF(limit - first, CHUNK_SLOTS) * item_size);
}

static bool get_chunks(struct image *image, struct chunks *chunks, uint32_t limit, size_t item_size)
{
    bool sound = true;

    for (size_t first = 0; sound && first < limit; first += CHUNK_SLOTS) {
        chunks_cover(chunks, (uint32_t)first, item_size);
        sound = image_get(image, chunks->items[first / CHUNK_SLOTS],
                          MIN_OF(limit - first, CHUNK_SLOTS) * item_size);
    }
    return sound;
}

void index_put_image(struct index *index, struct image *image)
{
    mutex_lock(&index->mutex);
    image_put(image, &(struct counts){index->limit, index->incarnation, index->file_names},
              sizeof(struct counts));
    names_put_image(index->keys, image);
    names_put_image(index->profile_keys, image);
    image_put(image, index->profiles, names_limit(index->profile_keys) * sizeof(*index->profiles));
    put_chunks(image, &index->slots, index->limit, sizeof(struct slot));
    put_chunks(image, &index->dentries, names_limit(index->keys), sizeof(struct dentry));
    mutex_unlock(&index->mutex);
}

static bool replace_names(struct names **names, struct image *image)
{
    names_free(*names);
    *names = names_get_image(image);
    return *names != NULL;
}

static bool fill(struct index *index, struct image *image)
{
    struct counts counts;

    if (!image_get(image, &counts, sizeof(counts)) || !replace_names(&index->keys, image) ||
        !replace_names(&index->profile_keys, image))
        return false;

    size_t profiles = names_limit(index->profile_keys);

    assert(profiles > 0); /* the root has one */
    index->limit = counts.limit;
    index->incarnation = counts.incarnation;
    index->file_names = counts.file_names;
    index->latest_profile = NO_PROFILE;
    index->profiles =
        xgrow(index->profiles, &index->profile_capacity, profiles, sizeof(*index->profiles));
    return image_get(image, index->profiles, profiles * sizeof(*index->profiles)) &&
           get_chunks(image, &index->slots, index->limit, sizeof(struct slot)) &&
           get_chunks(image, &index->dentries, names_limit(index->keys), sizeof(struct dentry)) &&
           index_end_loading(index);
}

struct index *index_get_image(struct bus *bus, struct image *image)
{
    struct index *index = index_new(bus);

    if (fill(index, image))
        return index;
    index_free(index);
    return NULL;
}
