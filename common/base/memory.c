#include "common/base/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LARGE_ARRAY (4 << 20)
#define PAGE_BYTES 4096

void *must(void *pointer)
{
    if (!pointer) {
        fputs("tierd: out of memory\n", stderr);
        abort();
    }
    return pointer;
}

void *xmalloc(size_t size)
{
    return must(malloc(size ? size : 1));
}

void *xcalloc(size_t count, size_t size)
{
    return must(calloc(count ? count : 1, size ? size : 1));
}

void *xreallocarray(void *old, size_t count, size_t size)
{
    return must(reallocarray(old, count ? count : 1, size ? size : 1));
}

void *xmalloc_pages(size_t size)
{
    return must(aligned_alloc(PAGE_BYTES, (size / PAGE_BYTES + 1) * PAGE_BYTES));
}

char *xstrdup(const char *text)
{
    return must(strdup(text));
}

char *xstrndup(const char *text, size_t length)
{
    return must(strndup(text, length));
}

char *xasprintf(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return must(length < 0 ? NULL : text);
}

void *xgrow(void *array, size_t *capacity, size_t needed, size_t size)
{
    if (array && needed <= *capacity)
        return array;

    size_t old = array ? *capacity : 0;

    /* The slack counts, since it is zeroed. A large array grows by remapping, which is cheap. */
    *capacity = MAX_OF(needed, old + old / (old * size < LARGE_ARRAY ? 4 : 32) + 16);
    array = xreallocarray(array, *capacity, size);
    memset((char *)array + old * size, 0, (*capacity - old) * size);
    return array;
}
