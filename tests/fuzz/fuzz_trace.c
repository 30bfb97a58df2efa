/* Traces and access logs. */
#include <sys/mman.h>

#include "common/base/files.h"
#include "common/config/config.h"
#include "sim/workload/trace.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct config *config;
    SCOPED int fd = memfd_create("trace", 0);
    char *path = xasprintf("/proc/self/fd/%d", fd);
    struct buffer notes = {0};
    struct error error = {0};

    if (!config)
        config = config_new();
    require(fd >= 0 && write_at(fd, data, size, 0) == 0);

    struct workload *workload =
        trace_read((const char *const[]){path}, 1, &config->simulation, NULL, &notes, NULL, &error);

    require(workload || *error.message);
    if (workload)
        workload_free(workload);
    buffer_free(&notes);
    free(path);
    return 0;
}
