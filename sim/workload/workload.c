/* Collects a run's requests, sorts them by time, and measures its files. */
#include "sim/workload/workload.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

struct workload *workload_new(void)
{
    struct workload *workload = xcalloc(1, sizeof *workload);

    workload->names = names_new();
    return workload;
}

void workload_free(struct workload *workload)
{
    if (!workload)
        return;
    names_free(workload->names);
    free(workload->requests);
    free(workload->files);
    free(workload);
}

uint32_t workload_file(struct workload *workload, const char *name)
{
    uint32_t file = names_add(workload->names, name, NULL);

    if (file >= workload->file_capacity)
        workload->files = xgrow(workload->files, &workload->file_capacity, (size_t)file + 1,
                                sizeof *workload->files);
    return file;
}

int workload_add(struct workload *workload, int64_t time, enum op op, uint32_t file, uint64_t size,
                 struct error *error)
{
    if (workload->count == WORKLOAD_MAX_REQUESTS || file >= WORKLOAD_MAX_FILES)
        return error_set(error, ERROR_INVALID,
                         "a run holds at most %d requests and %d files; simulate a part",
                         WORKLOAD_MAX_REQUESTS, WORKLOAD_MAX_FILES);
    /* Not xgrow(), whose zeroing would touch pages that may never be needed. */
    if (workload->count == workload->capacity) {
        workload->capacity = MAX_OF(4096, workload->capacity * 2);
        workload->requests =
            xreallocarray(workload->requests, workload->capacity, sizeof *workload->requests);
    }
    workload->requests[workload->count++] = (struct request){time, size, op, file};
    return 0;
}

/* A merge sort, since qsort() need not be stable, and this is linear on nearly sorted logs. */
static void merge(struct request *rows, size_t middle, size_t count, struct request *spare)
{
    if (rows[middle - 1].time <= rows[middle].time)
        return;
    memcpy(spare, rows + middle, (count - middle) * sizeof *rows);
    for (size_t left = middle, right = count - middle; right;) {
        bool from_left = left && rows[left - 1].time > spare[right - 1].time;

        rows[--count] = from_left ? rows[--left] : spare[--right];
    }
}

void workload_sort(struct workload *workload)
{
    size_t count = workload->count;
    struct request *spare = xreallocarray(NULL, count / 2 + 1, sizeof *spare);

    for (size_t width = 1; width < count; width *= 2) {
        for (size_t at = 0; at + width < count; at += 2 * width)
            merge(workload->requests + at, width, MIN_OF(2 * width, count - at), spare);
    }
    free(spare);
}

/* Goes backwards, so that first_size is left with the reads before the first write. */
static void measure_files(struct workload *workload)
{
    for (size_t i = workload->count; i-- > 0;) {
        struct request *request = &workload->requests[i];
        struct workload_file *file = &workload->files[request->file];
        uint64_t size = request->size;

        file->first_size = request->op == OP_READ ? MAX_OF(file->first_size, size) : 0;
        file->largest_size = MAX_OF(file->largest_size, size);
        file->accesses += request->op <= OP_WRITE;
        workload->summary.requests += request->op <= OP_DELETE;
    }
}

/* By the last tenth of the requests, scaled so that a file with an average share is at 0.5. */
static void measure_temperatures(struct workload *workload)
{
    size_t recent = (workload->summary.requests + 9) / 10;
    float average = (float)recent / (float)workload->summary.files;

    for (size_t i = workload->count - recent; i < workload->count; i++)
        workload->files[workload->requests[i].file].last_temperature +=
            workload->requests[i].op <= OP_WRITE;
    for (uint32_t file = 0; file < workload->summary.files; file++)
        workload->files[file].last_temperature /= workload->files[file].last_temperature + average;
}

int workload_finish(struct workload *workload, struct error *error)
{
    struct workload_summary *summary = &workload->summary;

    measure_files(workload);
    if (summary->requests == 0)
        return error_set(error, ERROR_INVALID, "there are no requests to simulate");
    summary->files = names_limit(workload->names);
    for (uint32_t file = 0; file < summary->files; file++) {
        struct workload_file *sizes = &workload->files[file];

        sizes->first_size = MAX_OF(sizes->first_size, sizes->stated_size);
        sizes->largest_size = MAX_OF(sizes->largest_size, sizes->first_size);
        summary->bytes += sizes->largest_size;
        if ((double)summary->bytes > WORKLOAD_MAX_BYTES)
            return error_set(error, ERROR_INVALID,
                             "the files add up to more than 9 EB; are the sizes in bytes?");
    }
    for (size_t i = 1; i < workload->count; i++) {
        int64_t step = workload->requests[i].time - workload->requests[i - 1].time;

        summary->seconds += (double)MAX_OF(step, 0);
    }
    summary->seconds /= MICROS_PER_SECOND;
    measure_temperatures(workload);
    return 0;
}
