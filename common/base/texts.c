#include "common/base/texts.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

#define FIRST_BLOCK 1024
#define LARGEST_BLOCK (1 << 20)

/* A free place holds a pointer, so none is smaller than that. */
static size_t size_for(size_t length)
{
    return MAX_OF(length / TEXT_GRAIN * TEXT_GRAIN + TEXT_GRAIN, sizeof(char *));
}

static char *fresh_place(struct texts *texts, size_t size)
{
    if (texts->left < size) {
        texts->block_size = MIN_OF(MAX_OF(2 * texts->block_size, FIRST_BLOCK), LARGEST_BLOCK);

        void **block = xmalloc(texts->block_size);

        *block = texts->blocks;
        texts->blocks = block;
        texts->next = (char *)(block + 1);
        texts->left = texts->block_size - sizeof(*block);
    }
    texts->next += size;
    texts->left -= size;
    return texts->next - size;
}

char *texts_add(struct texts *texts, const char *text)
{
    size_t length = strlen(text), size = size_for(length);

    if (size > LONGEST_PACKED_TEXT)
        return xstrdup(text);

    char **spare = &texts->spare[size / TEXT_GRAIN], *place = *spare;

    if (place)
        memcpy(spare, place, sizeof(*spare));
    else
        place = fresh_place(texts, size);
    return memcpy(place, text, length + 1);
}

void texts_remove(struct texts *texts, char *text)
{
    size_t size = text ? size_for(strlen(text)) : SIZE_MAX;

    if (size > LONGEST_PACKED_TEXT) {
        free(text);
        return;
    }

    char **spare = &texts->spare[size / TEXT_GRAIN];

    memcpy(text, spare, sizeof(*spare));
    *spare = text;
}

void texts_free(struct texts *texts)
{
    for (void **block = texts->blocks, **before; block; block = before) {
        before = *block;
        free(block);
    }
    *texts = (struct texts){0};
}
