/* Small things that every user of descriptors needs. Failures return -1 and leave errno set. */
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

#include "common/base/buffer.h"

void close_quietly(const int *fd);

/* Closes the descriptor at the end of its scope. Not for one whose writes are still unsynced. */
#define SCOPED __attribute__((cleanup(close_quietly)))

/* Takes a descriptor out of a SCOPED variable. */
static inline int fd_take(int *fd)
{
    int taken = *fd;

    *fd = -1;
    return taken;
}

/* Another descriptor of the same open file, closed on exec. */
int fd_duplicate(int fd);
/* The path with no symlink in it, or NULL. Unlike realpath(), it asks a mount at its end nothing.
 */
char *real_path(const char *path);

/* Reads until `length` or the end of the file, and returns how much that was. */
ssize_t read_at(int fd, void *data, size_t length, uint64_t offset);
int write_at(int fd, const void *data, size_t length, uint64_t offset);
/* Appends a whole file to `out`. EFBIG past `limit` bytes. */
int read_small_file(int folder, const char *path, size_t limit, struct buffer *out);
int sync_folder(int parent, const char *path);
/* Durably makes a folder and those above it, as far as they are missing. */
int make_folders(const char *path, mode_t mode);

/* True if writing `path` would overwrite `other`. Either may be NULL, or "-" for no file. */
bool same_file(const char *path, const char *other);
/* Closes a stream. False if any write to it failed. */
bool close_written(FILE *stream);

/* Fills `out` with `digits` hex digits (at most 64) from the kernel's generator, and a NUL. */
void random_hex(char *out, size_t digits);
