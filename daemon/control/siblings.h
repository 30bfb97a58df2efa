/*
 * The files of a folder in natural order, for prefetching. The index keeps no order, so the folders
 * that are being read are sorted when asked for. Memory and time are bounded: past either, a file
 * has no neighbour for a while. Not thread-safe.
 */
#pragma once

#include "daemon/catalog/index.h"

struct siblings;

struct siblings *siblings_new(struct index *index, const struct placement *placement);
void siblings_free(struct siblings *order);
/* The file has a new name. */
void siblings_outdate(struct siblings *order, uint32_t file);
/* A folder_neighbour, whose context is the order. */
uint32_t siblings_neighbour(void *order, uint32_t file, bool forwards);
