/* A file's checksum: XXH3-128 of its bytes, written as `xxhsum -H2` prints it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct checksum {
    uint8_t bytes[16]; /* all zeros: not known yet */
};

struct checksum_text {
    char text[33];
};

bool checksum_known(struct checksum checksum);
bool checksum_equal(struct checksum a, struct checksum b);
struct checksum checksum_of(const void *data, size_t length);
struct checksum_text checksum_text(struct checksum checksum);
bool checksum_parse(const char *text, struct checksum *checksum);

struct hasher;

struct hasher *hasher_new(void);
void hasher_add(struct hasher *hasher, const void *data, size_t length);
/* The checksum of what has been added so far. */
struct checksum hasher_result(const struct hasher *hasher);
void hasher_free(struct hasher *hasher);
