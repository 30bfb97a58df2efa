#include "common/base/buffer.h"

#include <endian.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

static void make_room(struct buffer *buffer, size_t more)
{
    if (buffer->data && buffer->length + more < buffer->capacity)
        return;
    buffer->capacity = MAX_OF(buffer->length + more + 1, buffer->capacity * 2 + 128);
    buffer->data = xreallocarray(buffer->data, buffer->capacity, 1);
}

void buffer_add(struct buffer *buffer, const void *data, size_t length)
{
    make_room(buffer, length);
    if (length)
        memcpy(buffer->data + buffer->length, data, length);
    buffer->length += length;
    buffer->data[buffer->length] = '\0';
}

void buffer_add_text(struct buffer *buffer, const char *text)
{
    buffer_add(buffer, text, strlen(text));
}

void buffer_add_char(struct buffer *buffer, char byte)
{
    buffer_add(buffer, &byte, 1);
}

void buffer_add_decimal(struct buffer *buffer, uint64_t number)
{
    char digits[20];
    size_t first = sizeof(digits);

    do
        digits[--first] = (char)('0' + number % 10);
    while (number /= 10);
    buffer_add(buffer, digits + first, sizeof(digits) - first);
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    for (size_t needed = 64;;) {
        va_list copy;

        make_room(buffer, needed);
        size_t room = buffer->capacity - buffer->length;
        va_copy(copy, arguments);
        int length = vsnprintf(buffer->data + buffer->length, room, format, copy);
        va_end(copy);
        if (length < 0)
            abort();
        needed = (size_t)length;
        if (needed < room) {
            buffer->length += needed;
            return;
        }
    }
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

void *buffer_extend(struct buffer *buffer, size_t length)
{
    make_room(buffer, length);
    buffer->length += length;
    buffer->data[buffer->length] = '\0';
    return buffer->data + buffer->length - length;
}

void buffer_truncate(struct buffer *buffer, size_t length)
{
    if (length < buffer->length) {
        buffer->length = length;
        buffer->data[length] = '\0';
    }
}

const char *buffer_text(const struct buffer *buffer)
{
    return buffer->data ? buffer->data : "";
}

char *buffer_take(struct buffer *buffer)
{
    char *text = buffer->data ? buffer->data : xstrdup("");

    *buffer = (struct buffer){0};
    return text;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_add_u32(struct buffer *buffer, uint32_t value)
{
    value = htole32(value);
    buffer_add(buffer, &value, sizeof(value));
}

void buffer_add_u64(struct buffer *buffer, uint64_t value)
{
    value = htole64(value);
    buffer_add(buffer, &value, sizeof(value));
}

union bits32 {
    float real;
    uint32_t bits;
};

union bits64 {
    double real;
    uint64_t bits;
};

void buffer_add_f32(struct buffer *buffer, float value)
{
    buffer_add_u32(buffer, (union bits32){.real = value}.bits);
}

void buffer_add_f64(struct buffer *buffer, double value)
{
    buffer_add_u64(buffer, (union bits64){.real = value}.bits);
}

const void *cursor_bytes(struct cursor *cursor, size_t length)
{
    const void *bytes = cursor->at;

    if (length > cursor->left) {
        cursor->left = 0;
        cursor->overrun = true;
        return NULL;
    }
    cursor->at += length;
    cursor->left -= length;
    return bytes;
}

static uint64_t cursor_integer(struct cursor *cursor, size_t length)
{
    const unsigned char *bytes = cursor_bytes(cursor, length);
    uint64_t value = 0;

    while (bytes && length--)
        value = value << 8 | bytes[length];
    return value;
}

uint32_t cursor_u32(struct cursor *cursor)
{
    return (uint32_t)cursor_integer(cursor, sizeof(uint32_t));
}

uint64_t cursor_u64(struct cursor *cursor)
{
    return cursor_integer(cursor, sizeof(uint64_t));
}

float cursor_f32(struct cursor *cursor)
{
    return (union bits32){.bits = cursor_u32(cursor)}.real;
}

double cursor_f64(struct cursor *cursor)
{
    return (union bits64){.bits = cursor_u64(cursor)}.real;
}

void buffer_add_string(struct buffer *buffer, const char *text)
{
    buffer_add(buffer, text, strlen(text) + 1);
}

const char *cursor_string(struct cursor *cursor)
{
    const char *text = cursor_bytes(cursor, strnlen((const char *)cursor->at, cursor->left) + 1);

    return text ? text : "";
}
