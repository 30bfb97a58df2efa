/*
 * Times one run of one policy, for `make bench`. `tierd sim` cannot: it also runs the baseline, and
 * its output must not depend on the clock. Not installed.
 */
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "sim/study/study.h"

#define USAGE "usage: stopwatch CONFIG TRACE POLICY [KEY=VALUE]...; an empty word for no file\n"

struct stopwatch {
    struct run_plan plan;
    double first_response;
};

static double processor_seconds(void)
{
    struct timespec used = {0};

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (double)clock_to_nanos(used) / 1e9;
}

static void note_first_response(void *context, size_t position,
                                const struct logged_request *request)
{
    struct stopwatch *stopwatch = context;

    (void)position;
    (void)request;
    stopwatch->first_response = processor_seconds();
    stopwatch->plan.logs.on_response = NULL;
}

/* Prints processor seconds: for the input, for the run, and for the run from its first response. */
static int time_run(const struct study *study, double began, struct error *error)
{
    struct stopwatch stopwatch = {0};
    struct outcome outcome = {0};
    struct workload *own = NULL;
    int status = study_plan(study, 0, study->first_seed, &stopwatch.plan, &own, error);
    double ready = processor_seconds();

    stopwatch.plan.policy = study->policies.words[0];
    stopwatch.plan.logs =
        (struct run_logs){.on_response = note_first_response, .context = &stopwatch};
    if (status == 0)
        status = run_simulate(&stopwatch.plan, &outcome, error);

    double ended = processor_seconds();

    if (status == 0)
        printf("{\"requests\": %.0f, \"input\": %.6f, \"run\": %.6f, \"serving\": %.6f}\n",
               outcome.figures.requests, ready - began, ended - ready,
               ended - stopwatch.first_response);
    outcome_free(&outcome);
    workload_free(own);
    return status;
}

int main(int argc, char **argv)
{
    if (argc < 4) {
        fputs(USAGE, stderr);
        return EXIT_FAILURE;
    }

    struct study_request request = {.config_path = *argv[1] ? argv[1] : NULL};
    struct error error;

    if (*argv[2])
        word_list_add(&request.traces, argv[2]);
    word_list_add(&request.policies, argv[3]);
    for (int i = 4; i < argc; i++)
        word_list_add(&request.settings, argv[i]);

    double began = processor_seconds();
    struct study *study = study_new(&request, NULL, &error);
    int status = study ? time_run(study, began, &error) : -1;

    if (status < 0)
        fprintf(stderr, "stopwatch: %s\n", error.message);
    study_free(study);
    word_list_free(&request.traces);
    word_list_free(&request.policies);
    word_list_free(&request.settings);
    return status < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
