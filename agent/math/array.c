/* Asks the kernel for huge pages under large arrays. A refusal only costs speed. */
#include "agent/math/array.h"

#include <malloc.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#define LEAST_HUGE_BYTES (4 << 20)

void array_use_huge_pages(void *array)
{
    size_t bytes = malloc_usable_size(array);
    size_t into_page = (uintptr_t)array % (size_t)sysconf(_SC_PAGESIZE);

    /* All of its pages, or realloc() could not remap it. A refusal costs only speed. */
    if (bytes >= LEAST_HUGE_BYTES)
        (void)madvise((char *)array - into_page, into_page + bytes, MADV_HUGEPAGE);
}
