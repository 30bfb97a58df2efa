#include "daemon/runtime/recorder.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/thread.h"

#define HEADER "time,op,path,size\n"
#define TIMED_HEADER "time,op,path,size,tier,seconds\n"
#define FLUSH_INTERVAL 0.5
#define MOST_WAITING (16 << 20)

struct recorder {
    char *path, *previous;
    const char *header;
    uint64_t file_limit, size;
    int fd;
    bool failing;

    pthread_t thread;
    struct bell bell;
    atomic_bool stopping;

    struct mutex mutex;
    struct buffer waiting; /* rows, each followed by a NUL, since a path may hold a newline */
    uint64_t dropped;
};

/* Refuses to append to, and later replace, a file that is no trace. */
static int open_trace(struct recorder *recorder, struct error *error)
{
    SCOPED int fd = open(recorder->path, O_RDWR | O_CREAT | O_CLOEXEC, 0640);
    char start[sizeof(TIMED_HEADER)] = "";
    const char *key = strcmp(recorder->header, HEADER) == 0 ? "trace_file" : "timing_file";
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0 || read_at(fd, start, strlen(recorder->header), 0) < 0)
        return error_errno(error, "cannot open %s %s", key, recorder->path);
    if (status.st_size && strcmp(start, recorder->header) != 0)
        return error_set(error, ERROR_INVALID,
                         "%s %s is not a trace of that kind; name another file", key,
                         recorder->path);
    recorder->size = (uint64_t)status.st_size;
    recorder->fd = fd_take(&fd);
    return 0;
}

static int append(struct recorder *recorder, struct buffer *rows, struct error *error)
{
    int result = write_at(recorder->fd, rows->data, rows->length, recorder->size);

    if (result == 0)
        recorder->size += rows->length;
    else if (error_errno(error, "cannot write %s", recorder->path) < 0 &&
             ftruncate(recorder->fd, (off_t)recorder->size) < 0)
        error_wrap(error, "its last row may be cut short");
    buffer_truncate(rows, 0);
    return result;
}

static int rotate(struct recorder *recorder, struct error *error)
{
    if (rename(recorder->path, recorder->previous) < 0 && errno != ENOENT)
        return error_errno(error, "cannot rename %s", recorder->path);
    close_quietly(&recorder->fd);
    recorder->fd = -1;
    return open_trace(recorder, error);
}

static int write_rows(struct recorder *recorder, const struct buffer *rows, struct error *error)
{
    struct buffer fitting = {0};
    int result = recorder->fd < 0 ? open_trace(recorder, error) : 0;

    for (size_t at = 0, length; result == 0 && at < rows->length; at += length + 1) {
        length = strlen(rows->data + at);
        if (recorder->size + fitting.length + length > recorder->file_limit)
            result = append(recorder, &fitting, error) < 0 ? -1 : rotate(recorder, error);
        if (recorder->size + fitting.length == 0)
            buffer_add_text(&fitting, recorder->header);
        buffer_add(&fitting, rows->data + at, length);
    }
    if (result == 0)
        result = append(recorder, &fitting, error);
    buffer_free(&fitting);
    return result;
}

static void flush(struct recorder *recorder)
{
    struct error error;

    mutex_lock(&recorder->mutex);
    struct buffer rows = recorder->waiting;
    uint64_t dropped = recorder->dropped;
    recorder->waiting = (struct buffer){0};
    recorder->dropped = 0;
    mutex_unlock(&recorder->mutex);

    if (dropped)
        log_warning("the trace could not keep up, and lacks %" PRIu64 " requests", dropped);
    if (rows.length) {
        bool failed = write_rows(recorder, &rows, &error) < 0;

        if (failed && !recorder->failing)
            log_warning("%s; the trace will have a gap", error.message);
        recorder->failing = failed;
    }
    buffer_free(&rows);
}

static void *run(void *argument)
{
    struct recorder *recorder = argument;

    while (!recorder->stopping) {
        bell_wait(&recorder->bell, FLUSH_INTERVAL);
        flush(recorder);
    }
    return NULL;
}

static void recorder_free(struct recorder *recorder)
{
    close_quietly(&recorder->fd);
    bell_destroy(&recorder->bell);
    mutex_destroy(&recorder->mutex);
    free(recorder->path);
    free(recorder->previous);
    free(recorder);
}

struct recorder *recorder_start(const char *path, uint64_t limit, bool timed, struct error *error)
{
    struct recorder *recorder = xcalloc(1, sizeof(*recorder));

    recorder->path = xstrdup(path);
    recorder->header = timed ? TIMED_HEADER : HEADER;
    recorder->previous = xasprintf("%s.1", path);
    recorder->file_limit = limit / 2;
    recorder->fd = -1;
    bell_init(&recorder->bell);
    mutex_init(&recorder->mutex, LOCK_LEAF);
    if (open_trace(recorder, error) == 0 &&
        thread_start(&recorder->thread, "recorder", run, recorder, error) == 0)
        return recorder;
    recorder_free(recorder);
    return NULL;
}

void recorder_add(struct recorder *recorder, const char *op, const char *path, uint64_t size)
{
    recorder_add_timed(recorder, op, path, size, NULL);
}

void recorder_add_timed(struct recorder *recorder, const char *op, const char *path, uint64_t size,
                        const struct timing *timing)
{
    if (!recorder)
        return;
    mutex_lock(&recorder->mutex);
    if (recorder->waiting.length < MOST_WAITING) {
        buffer_printf(&recorder->waiting, "%.6f,%s,",
                      clock_wall() - (timing ? clock_steady() - timing->began : 0), op);
        escape_csv(&recorder->waiting, path);
        buffer_printf(&recorder->waiting, ",%" PRIu64, size);
        if (timing)
            buffer_printf(&recorder->waiting, ",%s,%.6f", timing->tier, timing->seconds);
        buffer_add(&recorder->waiting, "\n", sizeof("\n"));
    } else {
        recorder->dropped++;
    }
    mutex_unlock(&recorder->mutex);
}

void recorder_stop(struct recorder *recorder)
{
    if (!recorder)
        return;
    recorder->stopping = true;
    bell_ring(&recorder->bell);
    pthread_join(recorder->thread, NULL);
    flush(recorder);
    recorder_free(recorder);
}
