/* Copies of many short strings, packed closer than malloc() would. Not thread-safe. */
#pragma once

#include <stddef.h>

#define TEXT_GRAIN 4
#define LONGEST_PACKED_TEXT 256

/* All zeros is an empty one. */
struct texts {
    void *blocks; /* each starts with a pointer to the one before */
    char *next;
    size_t left, block_size;
    /* For each size, a chain of places that are free again. */
    char *spare[LONGEST_PACKED_TEXT / TEXT_GRAIN + 1];
};

/* The copy stays where it is until it is removed. */
char *texts_add(struct texts *texts, const char *text);
/* `text` may be NULL. */
void texts_remove(struct texts *texts, char *text);
/* Remove every text first. */
void texts_free(struct texts *texts);
