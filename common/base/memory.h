/*
 * Allocation that does not return failure. Out of memory, tierd says so and aborts: every step it
 * takes on disk is safe to interrupt, which is not true of a half-tested unwinding path. Sizes
 * that come from input are checked against a stated limit before they get here.
 */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Each argument is evaluated once. The result is no constant expression. */
#define MIN_OF(a, b) CHOOSE(a, <, b, __COUNTER__)
#define MAX_OF(a, b) CHOOSE(a, >, b, __COUNTER__)
/* The number keeps the variables of nested uses apart. It takes two steps to expand it. */
#define CHOOSE(a, order, b, number) CHOOSE_NUMBERED(a, order, b, number)
#define CHOOSE_NUMBERED(a, order, b, number)                                 \
    ({                                                                       \
        __typeof__((a) + (b)) left_##number = (a), right_##number = (b);     \
        left_##number order right_##number ? left_##number : right_##number; \
    })

#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

/* Returns `pointer`, the result of a library's allocation, and aborts if that is NULL. */
void *must(void *pointer) __attribute__((returns_nonnull));

void *xmalloc(size_t size) NEVER_NULL;
void *xcalloc(size_t count, size_t size) NEVER_NULL;
void *xreallocarray(void *old, size_t count, size_t size) NEVER_NULL;
/* For bulk I/O. Some processors copy far more slowly to an address just past a page's start. */
void *xmalloc_pages(size_t size) NEVER_NULL;
char *xstrdup(const char *text) NEVER_NULL;
char *xstrndup(const char *text, size_t length) NEVER_NULL;
char *xasprintf(const char *format, ...) PRINTF_LIKE(1) NEVER_NULL;

/* Returns `array` with room for `needed` elements, updating *capacity. New elements are zero. */
void *xgrow(void *array, size_t *capacity, size_t needed, size_t size) NEVER_NULL;
