/* Settles sizes in one pass from the end, since the reads after a write show what it wrote. */
#include "sim/workload/trace_sizes.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/memory.h"

#define REMEDY "list the files' paths and sizes in a CSV, and add --set simulation.contents=FILE"

/* What the reads of one version of a file have shown. A write or a delete ends a version. */
struct version {
    uint64_t size;
    bool is_exact, is_read_in_part;
};

struct settling {
    struct workload *workload;
    const struct contents *contents;
    struct version *versions;
    size_t sized, blind_reads, blind_writes, bounded_files;
};

/* Falls back on the listing. True if the size is then more than a lower bound. */
static bool complete(const struct settling *settling, uint32_t file)
{
    struct version *version = &settling->versions[file];
    uint64_t listed;

    if (!version->is_exact &&
        contents_size(settling->contents, names_text(settling->workload->names, file), &listed))
        *version = (struct version){MAX_OF(listed, version->size), .is_exact = true};
    return version->is_exact;
}

static void take_read(struct settling *settling, struct request *read, const struct request *whole)
{
    struct version *version = &settling->versions[read->file];
    uint64_t shown = whole ? whole->size : read->size;

    if (read->size == SIZE_UNKNOWN) {
        settling->blind_reads += !complete(settling, read->file);
        read->size = version->size;
    }
    version->is_read_in_part |= whole != NULL;
    version->is_exact |= shown != SIZE_UNKNOWN;
    version->size = MAX_OF(version->size, shown == SIZE_UNKNOWN ? (uint64_t)read->size : shown);
    settling->sized += version->is_exact || version->size;
}

static void end_version(struct settling *settling, struct request *change)
{
    struct version *version = &settling->versions[change->file];
    struct workload_file *file = &settling->workload->files[change->file];

    if (change->size == SIZE_UNKNOWN) {
        settling->blind_writes += !complete(settling, change->file);
        change->size = version->size;
    }
    file->largest_size = MAX_OF(file->largest_size, version->size);
    *version = (struct version){0};
}

static void settle(struct settling *settling)
{
    struct workload *workload = settling->workload;
    const struct request *whole = NULL;

    for (size_t i = workload->count; i-- > 0;) {
        struct request *request = &workload->requests[i];

        assert(!whole || (request->op == OP_READ && request->file == whole->file));
        if (request->op == OP_READ)
            take_read(settling, request, whole);
        else if (request->op != OP_WHOLE_SIZE)
            end_version(settling, request);
        whole = request->op == OP_WHOLE_SIZE ? request : NULL;
    }
    for (uint32_t id = 0; id < names_limit(workload->names); id++) {
        const struct version *first = &settling->versions[id];

        settling->bounded_files += first->is_read_in_part && !complete(settling, id);
        workload->files[id].stated_size = first->size;
    }
}

static void drop_whole_sizes(struct workload *workload)
{
    size_t kept = 0;

    for (size_t i = 0; i < workload->count; i++) {
        if (workload->requests[i].op != OP_WHOLE_SIZE)
            workload->requests[kept++] = workload->requests[i];
    }
    workload->count = kept;
}

static void note_doubts(const struct settling *settling, struct buffer *notes)
{
    size_t files = settling->bounded_files, writes = settling->blind_writes;
    size_t reads = settling->blind_reads;

    if (files)
        buffer_printf(notes,
                      "%zu %s only ever read in part, so sizes are a lower bound; log the reply's "
                      "Content-Range, or " REMEDY "\n",
                      files, files == 1 ? "file was" : "files were");
    if (writes)
        buffer_printf(notes,
                      "%zu %s of unknown size, and taken as the largest part read afterwards, or "
                      "as empty; log the request's Content-Length in JSON, or " REMEDY "\n",
                      writes, writes == 1 ? "write is" : "writes are");
    if (reads)
        buffer_printf(notes, "%zu %s of unknown size, and may be taken as empty; " REMEDY "\n",
                      reads, reads == 1 ? "read is" : "reads are");
}

int trace_settle_sizes(struct workload *workload, const struct contents *contents,
                       struct buffer *notes, struct error *error)
{
    struct settling settling = {
        workload, contents,
        .versions = xcalloc((size_t)names_limit(workload->names) + 1, sizeof(struct version))};

    settle(&settling);
    drop_whole_sizes(workload);
    free(settling.versions);
    if (settling.blind_reads && !settling.sized)
        return error_set(
            error, ERROR_INVALID,
            "the log holds no sizes; have the server log the bytes sent (sc-bytes in "
            "IIS), name their field with --set simulation.trace_size=FIELD, or " REMEDY);
    note_doubts(&settling, notes);
    return 0;
}
