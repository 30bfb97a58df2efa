/*
 * A set of names, each with a small dense id, so that what belongs to a file can live in plain
 * arrays. The id of a removed name is used again. Not thread-safe.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/image.h"

#define NAME_NONE UINT32_MAX

struct names;

struct names *names_new(void);
void names_free(struct names *names);

uint32_t names_find(const struct names *names, const char *name);
/* The name's id, adding the name if it is new. `added` may be NULL. */
uint32_t names_add(struct names *names, const char *name, bool *added);
void names_remove(struct names *names, uint32_t id);
/* Gives `id` another name, which must not be in the set. */
void names_rename(struct names *names, uint32_t id, const char *name);

/* NULL for an id that is not in use. */
const char *names_text(const struct names *names, uint32_t id);
uint32_t names_count(const struct names *names);
/* Every id in use is below this. */
uint32_t names_limit(const struct names *names);

/* For a set without the empty name. The ids stay the same. */
void names_put_image(const struct names *names, struct image *image);
/* NULL if the image fails. */
struct names *names_get_image(struct image *image);
