/* Open addressing with linear probing. A slot holds an id and its name's hash. */
#include "common/base/names.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <xxhash.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "common/base/texts.h"

#define TEXTS_PER_BLOCK 8192

struct slot {
    uint32_t id, hash;
};

struct names {
    struct slot *slots;
    uint32_t mask, count, limit;
    uint64_t seed; /* so that nobody can choose names that collide; ids do not depend on it */
    char **texts;
    size_t text_capacity;
    struct texts packed;
    uint32_t *unused;
    size_t unused_count, unused_capacity;
};

static uint32_t hash_of(const struct names *names, const char *name)
{
    return (uint32_t)XXH3_64bits_withSeed(name, strlen(name), names->seed);
}

/* The slot that holds `name`, or the empty one where it belongs. */
static uint32_t probe(const struct names *names, const char *name, uint32_t hash)
{
    for (uint32_t at = hash & names->mask;; at = (at + 1) & names->mask) {
        struct slot slot = names->slots[at];

        if (slot.id == NAME_NONE || (slot.hash == hash && !strcmp(names->texts[slot.id], name)))
            return at;
    }
}

static void resize(struct names *names, size_t slot_count)
{
    struct slot *old = names->slots;
    size_t old_count = old ? (size_t)names->mask + 1 : 0;

    names->slots = xreallocarray(NULL, slot_count, sizeof(*old));
    memset(names->slots, 0xff, slot_count * sizeof(*old));
    names->mask = (uint32_t)(slot_count - 1);
    for (size_t i = 0; i < old_count; i++) {
        if (old[i].id == NAME_NONE)
            continue;
        uint32_t at = old[i].hash & names->mask;
        while (names->slots[at].id != NAME_NONE)
            at = (at + 1) & names->mask;
        names->slots[at] = old[i];
    }
    free(old);
}

struct names *names_new(void)
{
    struct names *names = xcalloc(1, sizeof(*names));

    if (getrandom(&names->seed, sizeof(names->seed), GRND_NONBLOCK) < 0)
        names->seed = (uintptr_t)names;
    resize(names, 16);
    return names;
}

void names_free(struct names *names)
{
    if (!names)
        return;
    for (uint32_t id = 0; id < names->limit; id++)
        texts_remove(&names->packed, names->texts[id]);
    texts_free(&names->packed);
    free(names->texts);
    free(names->unused);
    free(names->slots);
    free(names);
}

uint32_t names_find(const struct names *names, const char *name)
{
    return names->slots[probe(names, name, hash_of(names, name))].id;
}

uint32_t names_add(struct names *names, const char *name, bool *added)
{
    uint32_t hash = hash_of(names, name);
    struct slot *slot = &names->slots[probe(names, name, hash)];

    if (added)
        *added = slot->id == NAME_NONE;
    if (slot->id != NAME_NONE)
        return slot->id;

    uint32_t id = names->unused_count ? names->unused[--names->unused_count] : names->limit++;

    names->texts = xgrow(names->texts, &names->text_capacity, names->limit, sizeof(char *));
    names->texts[id] = texts_add(&names->packed, name);
    *slot = (struct slot){id, hash};
    if (++names->count > names->mask / 4 * 3)
        resize(names, ((size_t)names->mask + 1) * 2);
    return id;
}

/* Empties the id's slot, and pulls back the entries that had probed past it. */
static void unlink_name(struct names *names, uint32_t id)
{
    uint32_t hole = probe(names, names->texts[id], hash_of(names, names->texts[id]));

    for (uint32_t at = (hole + 1) & names->mask; names->slots[at].id != NAME_NONE;
         at = (at + 1) & names->mask) {
        if (((at - names->slots[at].hash) & names->mask) >= ((at - hole) & names->mask)) {
            names->slots[hole] = names->slots[at];
            hole = at;
        }
    }
    names->slots[hole].id = NAME_NONE;
    texts_remove(&names->packed, names->texts[id]);
    names->texts[id] = NULL;
}

static void mark_unused(struct names *names, uint32_t id)
{
    names->unused =
        xgrow(names->unused, &names->unused_capacity, names->unused_count + 1, sizeof(id));
    names->unused[names->unused_count++] = id;
}

void names_remove(struct names *names, uint32_t id)
{
    unlink_name(names, id);
    names->count--;
    mark_unused(names, id);
}

void names_rename(struct names *names, uint32_t id, const char *name)
{
    uint32_t hash = hash_of(names, name);

    unlink_name(names, id);
    names->slots[probe(names, name, hash)] = (struct slot){id, hash};
    names->texts[id] = texts_add(&names->packed, name);
}

const char *names_text(const struct names *names, uint32_t id)
{
    return id < names->limit ? names->texts[id] : NULL;
}

uint32_t names_count(const struct names *names)
{
    return names->count;
}

uint32_t names_limit(const struct names *names)
{
    return names->limit;
}

struct image_head {
    uint64_t seed;
    uint32_t mask, limit;
};

/* The table goes as it is, so that nothing need be hashed again. An unused id has the text "". */
void names_put_image(const struct names *names, struct image *image)
{
    struct buffer block = {0};

    image_put(image, &(struct image_head){names->seed, names->mask, names->limit},
              sizeof(struct image_head));
    image_put(image, names->slots, ((size_t)names->mask + 1) * sizeof(*names->slots));
    for (uint32_t id = 0; id < names->limit; buffer_truncate(&block, 0)) {
        for (unsigned left = TEXTS_PER_BLOCK; left-- && id < names->limit; id++) {
            assert(!names->texts[id] || *names->texts[id]);
            buffer_add_string(&block, names->texts[id] ?: "");
        }
        image_put(image, &block.length, sizeof(block.length));
        image_put(image, block.data, block.length);
    }
    buffer_free(&block);
}

static bool get_texts(struct names *names, struct image *image, struct buffer *block)
{
    size_t length;

    buffer_truncate(block, 0);
    if (!image_get(image, &length, sizeof(length)) ||
        !image_get(image, buffer_extend(block, length), length))
        return false;
    for (struct cursor next = cursor_over(block); next.left; names->limit++) {
        const char *text = cursor_string(&next);

        assert(names->limit < names->text_capacity);
        if (*text)
            names->texts[names->limit] = texts_add(&names->packed, text);
        else
            mark_unused(names, names->limit);
        names->count += *text != '\0';
    }
    return true;
}

struct names *names_get_image(struct image *image)
{
    struct image_head head;
    struct buffer block = {0};

    if (!image_get(image, &head, sizeof(head)))
        return NULL;

    struct names *names = xcalloc(1, sizeof(*names));
    size_t slot_count = (size_t)head.mask + 1;

    names->seed = head.seed;
    names->mask = head.mask;
    names->slots = xreallocarray(NULL, slot_count, sizeof(*names->slots));
    names->texts = xgrow(NULL, &names->text_capacity, (size_t)head.limit + 1, sizeof(char *));

    bool sound = image_get(image, names->slots, slot_count * sizeof(*names->slots));

    while (sound && names->limit < head.limit)
        sound = get_texts(names, image, &block);
    buffer_free(&block);
    if (sound)
        return names;
    names_free(names);
    return NULL;
}
