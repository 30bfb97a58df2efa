/*
 * tierctl replay: sends a trace's requests to the daemon, and times them. It goes over the trace up
 * to three times: to see that no file of the user's would be lost, to create files, and to replay.
 */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "cli/ctl/command.h"
#include "cli/ctl/fleet.h"
#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/config.h"
#include "sim/model/figures.h"
#include "sim/workload/request_log.h"
#include "sim/workload/trace.h"

#define MOST_CLIENTS 10000
#define OPEN_LOOP_CLIENTS 256
#define PREPARING_CLIENTS 8
#define ERRORS_SHOWN 5
#define NO_LANE UINT32_MAX

enum pass {
    PASS_CHECK,
    PASS_CREATE,
    PASS_REPLAY,
};

/* A file's requests keep their order: reads go together, and a write or a delete goes alone. */
struct turn {
    uint64_t size;
    uint32_t readers, first_waiting, last_waiting;
    bool changing, met;
};

struct job {
    const struct request *request;
    uint32_t next; /* the next lane that waits for the same file, or is idle */
};

struct replay {
    struct workload *workload;
    const char *prefix;
    bool numbered;
    unsigned clients;
    double speed; /* 0 in a closed loop */
    FILE *out;

    enum pass pass;
    struct fleet *fleet;
    struct turn *turns;
    struct job *jobs;
    uint32_t first_idle, busy;
    double started;
    struct buffer path;

    uint64_t created, done, errors, timed, bytes;
    double waited, lag;
    struct histogram responses;
};

static const char *path_of(struct replay *replay, uint32_t file)
{
    const char *name = names_text(replay->workload->names, file);

    buffer_truncate(&replay->path, 0);
    buffer_printf(&replay->path, "%s%s", replay->prefix, *replay->prefix ? "/" : "");
    if (replay->numbered)
        buffer_printf(&replay->path, "d%" PRIu32 "/f%" PRIu32, file / 1000, file);
    else
        buffer_add_text(&replay->path, name + strspn(name, "/"));
    return replay->path.data;
}

static double due_at(const struct replay *replay, const struct request *request)
{
    double offset = (double)(request->time - replay->workload->requests[0].time);

    if (replay->pass != PASS_REPLAY || replay->speed == 0)
        return replay->started;
    return replay->started + offset / MICROS_PER_SECOND / replay->speed;
}

static bool may_go(const struct turn *turn, const struct request *request)
{
    return !turn->changing && (request->op == OP_READ || !turn->readers);
}

static int send_job(struct replay *replay, uint32_t lane, struct error *error)
{
    static const char *const methods[] = {
        [OP_READ] = "GET", [OP_WRITE] = "PUT", [OP_DELETE] = "DELETE"};
    const struct request *request = replay->jobs[lane].request;
    struct turn *turn = &replay->turns[request->file];
    struct transfer transfer = {methods[request->op], .path = path_of(replay, request->file)};

    turn->readers += request->op == OP_READ;
    turn->changing = request->op != OP_READ;
    if (replay->pass == PASS_CHECK)
        transfer.method = "HEAD";
    else if (replay->pass == PASS_CREATE)
        transfer = (struct transfer){"PUT", transfer.path, turn->size, .only_if_new = true};
    else if (request->op == OP_WRITE)
        transfer.length = turn->size = request->size;
    else if (request->op == OP_READ && request->size < turn->size)
        transfer.length = request->size;
    if (replay->pass == PASS_REPLAY && replay->speed > 0)
        replay->lag = fmax(replay->lag, clock_steady() - due_at(replay, request));
    return fleet_send(replay->fleet, lane, &transfer, error);
}

/* Whether this pass has anything to do for the request. */
static bool concerns(struct replay *replay, const struct request *request)
{
    struct turn *turn = &replay->turns[request->file];

    if (replay->pass == PASS_REPLAY)
        return true;
    if (turn->met || (replay->pass == PASS_CHECK && request->op == OP_READ))
        return false;
    turn->met = true;
    return replay->pass == PASS_CHECK || request->op == OP_READ;
}

static int begin(struct replay *replay, const struct request *request, struct error *error)
{
    struct turn *turn = &replay->turns[request->file];
    uint32_t lane = replay->first_idle;

    if (!concerns(replay, request))
        return 0;
    replay->first_idle = replay->jobs[lane].next;
    replay->jobs[lane] = (struct job){request, NO_LANE};
    replay->busy++;
    if (turn->first_waiting == NO_LANE && may_go(turn, request))
        return send_job(replay, lane, error);
    *(turn->first_waiting == NO_LANE ? &turn->first_waiting
                                     : &replay->jobs[turn->last_waiting].next) = lane;
    turn->last_waiting = lane;
    return 0;
}

static void count_response(struct replay *replay, const struct request *request,
                           const struct transfer_result *result)
{
    bool good = result->status / 100 == 2 || (request->op == OP_DELETE && result->status == 404);
    const char *path = path_of(replay, request->file);

    replay->done++;
    if (!good && replay->errors++ < ERRORS_SHOWN) {
        progress_clear();
        complain("%s: %s%s", path, result->problem,
                 result->status == 404 ? "; --create makes the files that a trace reads" : "");
    }
    if (good && request->op != OP_DELETE) {
        replay->timed++;
        replay->bytes += result->bytes;
        replay->waited += result->seconds;
        histogram_add(&replay->responses, result->seconds);
    }
    if (replay->out)
        request_log_add(replay->out,
                        &(struct logged_request){result->began - replay->started, request->op, path,
                                                 good ? result->bytes : request->size, result->tier,
                                                 good ? result->seconds : -1});
}

static int judge(struct replay *replay, const struct request *request,
                 const struct transfer_result *result, struct error *error)
{
    const char *path = path_of(replay, request->file);
    long status = result->status;

    if (result->offline && !replay->done)
        return error_set(error, ERROR_OFFLINE, "cannot reach tierd; start it, or use --url");
    if (status == 401)
        return error_set(error, ERROR_REFUSED,
                         "tierd needs a token that it knows, in TIERD_TOKEN or with --token-file");
    if (replay->pass == PASS_REPLAY) {
        count_response(replay, request, result);
        return 0;
    }
    if (replay->pass == PASS_CHECK && status == 200)
        return error_set(error, ERROR_EXISTS,
                         "the trace would overwrite or delete %s, which exists; replay into "
                         "another folder with --prefix, or allow that with --overwrite",
                         path);
    replay->created += status == 201;
    if (status == 201 || status == (replay->pass == PASS_CHECK ? 404 : 412))
        return 0;
    return error_set(error, ERROR_IO, "cannot %s %s: %s%s",
                     replay->pass == PASS_CHECK ? "look for" : "create", path, result->problem,
                     status == 400 || status == 409 ? "; --numbered gives files plain names" : "");
}

static int end(struct replay *replay, const struct transfer_result *result, struct error *error)
{
    const struct request *request = replay->jobs[result->lane].request;
    struct turn *turn = &replay->turns[request->file];
    int status = judge(replay, request, result, error);

    replay->jobs[result->lane].next = replay->first_idle;
    replay->first_idle = result->lane;
    replay->busy--;
    turn->readers -= request->op == OP_READ;
    turn->changing = false;
    while (status == 0 && turn->first_waiting != NO_LANE &&
           may_go(turn, replay->jobs[turn->first_waiting].request)) {
        uint32_t lane = turn->first_waiting;

        turn->first_waiting = replay->jobs[lane].next;
        status = send_job(replay, lane, error);
    }
    return status;
}

static void start_pass(struct replay *replay, enum pass pass)
{
    unsigned lanes = pass == PASS_REPLAY ? replay->clients : PREPARING_CLIENTS;

    for (uint32_t file = 0; file < replay->workload->summary.files; file++)
        replay->turns[file] =
            (struct turn){replay->workload->files[file].first_size, .first_waiting = NO_LANE};
    for (uint32_t lane = 0; lane < lanes; lane++)
        replay->jobs[lane].next = lane + 1 < lanes ? lane + 1 : NO_LANE;
    replay->first_idle = 0;
    replay->pass = pass;
    replay->started = clock_steady();
}

static int run_pass(struct replay *replay, enum pass pass, struct error *error)
{
    static const char *const labels[] = {"checking", "creating", "replaying"};
    const struct request *requests = replay->workload->requests;
    size_t count = replay->workload->count, next = 0;
    struct progress progress = {0};
    int status = 0;

    start_pass(replay, pass);
    while (status == 0 && (next < count || replay->busy)) {
        bool ready = next < count && replay->first_idle != NO_LANE;
        double early = ready ? due_at(replay, &requests[next]) - clock_steady() : INFINITY;
        struct transfer_result result;
        char label[80];

        if (early <= 0) {
            status = begin(replay, &requests[next++], error);
            continue;
        }
        status = fleet_wait(replay->fleet, fmin(early, 0.1), &result, error);
        if (status > 0)
            status = end(replay, &result, error);
        snprintf(label, sizeof(label), "%s, request %zu of %zu", labels[pass], next, count);
        progress_show(&progress, label);
    }
    return status;
}

static void describe(const json_t *totals)
{
    double seconds = field_number(totals, "seconds"), count = field_number(totals, "requests");

    if (field_number(totals, "created") > 0)
        say("Created %s.", units_count(field_number(totals, "created"), "file").text);
    say("Replayed %s in %s, %.0f a second, with %s and %s.", units_count(count, "request").text,
        units_duration(seconds).text, count / seconds,
        units_size(field_number(totals, "bytes")).text,
        units_count(field_number(totals, "errors"), "error").text);
    say("Response: mean %s, p50 %s, p95 %s, p99 %s, max %s.",
        units_duration(field_number(totals, "response_mean")).text,
        units_duration(field_number(totals, "response_p50")).text,
        units_duration(field_number(totals, "response_p95")).text,
        units_duration(field_number(totals, "response_p99")).text,
        units_duration(field_number(totals, "response_max")).text);
    if (field_number(totals, "lag") > 0)
        say("No request left more than %s late.", units_duration(field_number(totals, "lag")).text);
}

static json_t *totals_of(const struct replay *replay)
{
    const struct histogram *responses = &replay->responses;

    return must(json_pack(
        "{sI sI sI sI sf sf sf sf sf sf sf}", "requests", (json_int_t)replay->done, "errors",
        (json_int_t)replay->errors, "created", (json_int_t)replay->created, "bytes",
        (json_int_t)replay->bytes, "seconds", clock_steady() - replay->started, "lag", replay->lag,
        "response_mean", replay->waited / fmax(1, (double)replay->timed), "response_p50",
        histogram_quantile(responses, 0.5), "response_p95", histogram_quantile(responses, 0.95),
        "response_p99", histogram_quantile(responses, 0.99), "response_max",
        histogram_quantile(responses, 1)));
}

static int run_passes(struct replay *replay, const struct invocation *invocation,
                      struct error *error)
{
    unsigned lanes = MAX_OF(replay->clients, PREPARING_CLIENTS);
    struct rlimit limit;
    int status = 0;

    /* If this fails, requests past the limit fail, and say so. */
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    replay->fleet = fleet_new(invocation->client, lanes);
    replay->jobs = xcalloc(lanes, sizeof(*replay->jobs));
    replay->turns = xcalloc(replay->workload->summary.files, sizeof(*replay->turns));
    if (!invocation->flags[FLAG_OVERWRITE])
        status = run_pass(replay, PASS_CHECK, error);
    if (status == 0 && invocation->flags[FLAG_CREATE])
        status = run_pass(replay, PASS_CREATE, error);
    if (status == 0)
        status = run_pass(replay, PASS_REPLAY, error);
    if (status == 0)
        command_report(invocation, totals_of(replay), describe);
    if (status == 0 && replay->errors)
        status = error_set(error, ERROR_IO, "%s failed",
                           units_count((double)replay->errors, "request").text);
    fleet_free(replay->fleet);
    free(replay->jobs);
    free(replay->turns);
    return status;
}

static int read_options(struct replay *replay, const char *const *flags, struct error *error)
{
    double clients = flags[FLAG_SPEED] ? OPEN_LOOP_CLIENTS : 1;

    if (flags[FLAG_SPEED] &&
        (units_parse_number(flags[FLAG_SPEED], &replay->speed, error) < 0 || replay->speed == 0))
        return error_set(error, ERROR_INVALID, "--speed takes a number above 0; 1 is real time");
    if (flags[FLAG_CLIENTS] && (units_parse_number(flags[FLAG_CLIENTS], &clients, error) < 0 ||
                                clients < 1 || clients > MOST_CLIENTS || clients != floor(clients)))
        return error_set(error, ERROR_INVALID, "--clients takes a number from 1 to %d",
                         MOST_CLIENTS);
    replay->clients = (unsigned)clients;
    replay->numbered = flags[FLAG_NUMBERED];
    return 0;
}

static int read_traces(struct replay *replay, const struct invocation *invocation,
                       struct error *error)
{
    struct config *defaults = config_new();
    struct buffer notes = {0};

    replay->workload =
        trace_read((const char *const *)invocation->arguments, (size_t)invocation->count,
                   &defaults->simulation, NULL, &notes, NULL, error);
    for (char *rest = notes.data, *line; (line = strsep(&rest, "\n")) && *line;)
        complain("%s", line);
    if (!replay->workload && strstr(error->message, "--set"))
        error_prefix(error, "convert the trace with tierd sim --trace FILE --write-trace NEW");
    buffer_free(&notes);
    config_free(defaults);
    return replay->workload ? 0 : -1;
}

static int open_out(struct replay *replay, const struct invocation *invocation, struct error *error)
{
    const char *path = invocation->flags[FLAG_OUT];

    if (!path)
        return 0;
    for (int i = 0; i < invocation->count; i++) {
        if (same_file(path, invocation->arguments[i]))
            return error_set(error, ERROR_INVALID, "--out would overwrite the trace %s", path);
    }
    replay->out = fopen(path, "we");
    if (!replay->out)
        return error_errno(error, "cannot write %s", path);
    fputs(RECORDING_HEADER, replay->out);
    return 0;
}

int ctl_replay(const struct invocation *invocation, struct error *error)
{
    struct replay *replay = xcalloc(1, sizeof(*replay));
    char *prefix = xstrdup(invocation->flags[FLAG_PREFIX] ?: "");
    int status = -1;

    replay->prefix = command_path(prefix);
    if (read_options(replay, invocation->flags, error) == 0 &&
        read_traces(replay, invocation, error) == 0 && open_out(replay, invocation, error) == 0)
        status = run_passes(replay, invocation, error);
    if (replay->out && !close_written(replay->out))
        status = error_errno(error, "cannot write %s", invocation->flags[FLAG_OUT]);
    workload_free(replay->workload);
    buffer_free(&replay->path);
    free(prefix);
    free(replay);
    return status;
}
