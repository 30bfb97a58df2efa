/* A growing byte string. All zeros is an empty buffer. The contents always end in a NUL. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

struct buffer {
    char *data;
    size_t length, capacity;
};

void buffer_add(struct buffer *buffer, const void *data, size_t length);
void buffer_add_text(struct buffer *buffer, const char *text);
/* As "%" PRIu64 would, only quicker. */
void buffer_add_decimal(struct buffer *buffer, uint64_t number);
void buffer_add_char(struct buffer *buffer, char byte);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));
/* Appends `length` bytes for the caller to fill in, and returns where they start. */
void *buffer_extend(struct buffer *buffer, size_t length);
void buffer_truncate(struct buffer *buffer, size_t length);
/* The contents, never NULL. */
const char *buffer_text(const struct buffer *buffer);
/* Hands the contents to the caller, who frees them, and leaves the buffer empty. */
char *buffer_take(struct buffer *buffer);
void buffer_free(struct buffer *buffer);

/* Little-endian fields, for state that outlives the process. */
void buffer_add_u32(struct buffer *buffer, uint32_t value);
void buffer_add_u64(struct buffer *buffer, uint64_t value);
void buffer_add_f32(struct buffer *buffer, float value);
void buffer_add_f64(struct buffer *buffer, double value);
/* The text and its NUL. */
void buffer_add_string(struct buffer *buffer, const char *text);

/* Reads those fields back. Past the end, reads give zero or NULL and set `overrun`. */
struct cursor {
    const unsigned char *at;
    size_t left;
    bool overrun;
};

const void *cursor_bytes(struct cursor *cursor, size_t length);
uint32_t cursor_u32(struct cursor *cursor);
uint64_t cursor_u64(struct cursor *cursor);
float cursor_f32(struct cursor *cursor);
double cursor_f64(struct cursor *cursor);
/* Points into the data; "" if there is no NUL. */
const char *cursor_string(struct cursor *cursor);

static inline struct cursor cursor_over(const struct buffer *buffer)
{
    return (struct cursor){(const unsigned char *)buffer_text(buffer), buffer->length, false};
}
