/* The requests of a run, held in memory so that every policy sees the same ones. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"
#include "common/base/names.h"

#define MICROS_PER_SECOND INT64_C(1000000)
#define WORKLOAD_MAX_REQUESTS 500000000
#define WORKLOAD_MAX_FILES 100000000
#define WORKLOAD_MAX_SIZE UINT64_C(1000000000000000)
#define WORKLOAD_MAX_BYTES 9e18
/* For a request whose size the log does not tell, until the sizes are settled. */
#define SIZE_UNKNOWN (WORKLOAD_MAX_SIZE + 1)

enum op {
    OP_READ,
    OP_WRITE,
    OP_DELETE,
    /* Not requests: a synthetic or listed file appears, at no cost. */
    OP_PLACE, /* where the policy puts new files */
    OP_ADOPT, /* on the last tier */
    OP_LIST,  /* on its listed_tier */
};

/* Twenty bytes. Time is whole microseconds, so that moving a trace's start changes nothing. */
struct __attribute__((packed, aligned(4))) request {
    int64_t time;
    uint64_t size : 61;
    uint64_t op : 3;
    uint32_t file;
};

struct workload_file {
    uint64_t first_size;  /* before any write: the most that a read takes from it */
    uint64_t stated_size; /* before any write, by what a log says; first_size is at least this */
    uint64_t largest_size;
    uint32_t accesses;
    float first_temperature; /* for OP_PLACE and OP_ADOPT */
    float last_temperature;  /* for the estimated response, the same under every policy */
    uint8_t listed_tier;
};

struct workload_summary {
    uint64_t requests, files, bytes; /* bytes: each file once, at its largest */
    double seconds;
};

struct workload {
    struct request *requests;
    size_t count, capacity;
    struct names *names;
    struct workload_file *files;
    size_t file_capacity;
    int utc_offset; /* seconds; of the zone that the trace names */
    bool has_zone;
    struct workload_summary summary;
};

struct workload *workload_new(void);
void workload_free(struct workload *workload);

/* The id of the file with this name, which is added if it is new. */
uint32_t workload_file(struct workload *workload, const char *name);
/* Fails past the limits above. */
int workload_add(struct workload *workload, int64_t time, enum op op, uint32_t file, uint64_t size,
                 struct error *error);
/* Sorts by time, keeping ties in order. */
void workload_sort(struct workload *workload);
/*
 * Works out the summary, and the files' sizes and last temperatures. Call it once, after the last
 * request.
 */
int workload_finish(struct workload *workload, struct error *error);
