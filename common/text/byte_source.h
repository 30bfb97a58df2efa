/* The bytes of a file, a pipe or a block of memory, unpacked if they are gzip or zstd. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

#include "common/base/error.h"

struct byte_source;

/* "-" is standard input. */
struct byte_source *byte_source_open(const char *path, struct error *error);
/* `data` must outlive the source. */
struct byte_source *byte_source_from_memory(const void *data, size_t length);
void byte_source_close(struct byte_source *source);

/* Returns how many bytes it stored, 0 at the end, or -1. A cut-off archive is an error. */
ssize_t byte_source_read(struct byte_source *source, void *out, size_t room, struct error *error);
/* The part of the input read so far, from 0 to 1; negative for a pipe. */
double byte_source_progress(const struct byte_source *source);
