/*
 * Blocks of raw memory in a file, for the same program to read back in the same order. Each block
 * is checked as it is read, so a torn or rotten image gives no wrong byte. After one failure,
 * every call fails.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct image;

/* Takes the descriptor over. One image is either written or read. */
struct image *image_new(int fd);
/* False if anything has failed. Nothing is synced. */
bool image_close(struct image *image);

void image_put(struct image *image, const void *data, size_t length);
/* After a failure `data` is all zeros. */
bool image_get(struct image *image, void *data, size_t length);
