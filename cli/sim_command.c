/* tierd sim: reads the options, runs the study, and writes what was asked for. */
#include <stdlib.h>
#include <string.h>

#include "agent/policy/policies.h"
#include "cli/arguments.h"
#include "cli/commands.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "sim/control.h"
#include "sim/report/output.h"
#include "sim/study/assets.h"

#define MAX_THREADS 1024

enum output_kind {
    OUTPUT_MOVES,
    OUTPUT_CSV,
    OUTPUT_REPORT,
    OUTPUT_TRACE,
    OUTPUT_RESPONSES,
    OUTPUT_METRICS,
    OUTPUT_JOB_TIMES,
    OUTPUT_PLACEMENTS,
    OUTPUT_KINDS,
};

struct command {
    struct study_request request;
    bool json, details, help, list, control;
    const char *show;
    const char *paths[OUTPUT_KINDS];
    FILE *files[OUTPUT_KINDS];
};

/* The letters only tell the options apart; -c and -h alone are short options. */
static const struct option options[] = {
    {"config", required_argument, NULL, 'c'},
    {"scenario", required_argument, NULL, 'n'},
    {"trace", required_argument, NULL, 't'},
    {"policy", required_argument, NULL, 'p'},
    {"seed", required_argument, NULL, 's'},
    {"seeds", required_argument, NULL, 'S'},
    {"set", required_argument, NULL, 'e'},
    {"sweep", required_argument, NULL, 'w'},
    {"device-model", required_argument, NULL, 'd'},
    {"threads", required_argument, NULL, 'T'},
    {"json", no_argument, NULL, 'j'},
    {"details", no_argument, NULL, 'D'},
    {"moves", required_argument, NULL, 'm'},
    {"placement-log", required_argument, NULL, 'P'},
    {"csv", required_argument, NULL, 'v'},
    {"report", required_argument, NULL, 'r'},
    {"write-trace", required_argument, NULL, 'W'},
    {"jobs", required_argument, NULL, 'J'},
    {"responses", required_argument, NULL, 'R'},
    {"metrics", required_argument, NULL, 'M'},
    {"job-times", required_argument, NULL, 'I'},
    {"control", no_argument, NULL, 'C'},
    {"list", no_argument, NULL, 'l'},
    {"show", required_argument, NULL, 'o'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static const char usage[] =
    "Usage: tierd sim [-c FILE | --scenario NAME] [--trace FILE] [OPTION]...\n"
    "Compares placement policies on recorded or synthetic requests. With no\n"
    "options it runs the scenario \"paper\" under every policy.\n"
    "\n"
    "What to run:\n"
    "  -c, --config FILE      take tiers, rules and settings from a config\n"
    "  --scenario NAME        or from a built-in scenario\n"
    "  --trace FILE           replay CSV or an access log: plain, gzip or zstd;\n"
    "                         - is standard input; more files may follow\n"
    "  --jobs FILE            or run the batch jobs in a CSV of I/O totals\n"
    "  --policy A,B,...       run only these policies\n"
    "  --set KEY=VALUE        change a setting, such as tier.ssd.capacity=200GB\n"
    "  --sweep KEY=A,B,...    try each value of a setting\n"
    "  --seed N               the first seed (1)\n"
    "  --seeds N              run N seeds, and give means with 95% intervals\n"
    "  --device-model NAME    timed, as the daemon works; fluid, with contention\n"
    "                         and faults; or additive, with instant moves\n"
    "  --threads N            runs at a time (one for each processor)\n"
    "\n"
    "What to write (a FILE of - is standard output):\n"
    "  --details              add tier fill and moves by direction to the table\n"
    "  --json                 print JSON in place of the table\n"
    "  --report FILE.html     a page with charts and heatmaps\n"
    "  --csv FILE             the series over time\n"
    "  --moves FILE           every move of one policy\n"
    "  --placement-log FILE   its every fill, copy and drop, in the timed model\n"
    "  --responses FILE       its every request, with tier and seconds\n"
    "  --metrics FILE         its components' load and health, as JSON lines\n"
    "  --job-times FILE       its jobs, with their I/O times\n"
    "  --control              let another program step it, by JSON lines\n"
    "  --write-trace FILE     only the requests, as a trace for tierctl replay\n"
    "\n"
    "  --list                 list the scenarios and the policies\n"
    "  --show NAME            print a scenario, to start a config from\n"
    "\n"
    "\"tierd config\" lists every KEY; \"man tierd-sim\" has examples.\n";

static void print_list(void)
{
    const struct asset *scenario;

    puts("Scenarios:");
    for (size_t i = 0; (scenario = scenario_at(i)); i++) {
        const char *summary = scenario->text + strspn(scenario->text, "# ");

        printf("  %-19s %.*s\n", scenario->name, (int)strcspn(summary, "\n"), summary);
    }
    fputs("\nPolicies:\n ", stdout);
    for (size_t i = 0; placement_policy_name(i); i++)
        printf(" %s", placement_policy_name(i));
    putchar('\n');
}

static int parse_threads(const char *text, unsigned *threads, struct error *error)
{
    char *end;
    long count = strtol(text, &end, 10);

    if (*end || count < 1 || count > MAX_THREADS)
        return error_set(error, ERROR_INVALID, "--threads takes a number from 1 to %d",
                         MAX_THREADS);
    *threads = (unsigned)count;
    return 0;
}

static int take_option(void *context, int letter, const char *value, struct error *error)
{
    struct command *command = context;
    struct study_request *request = &command->request;
    const char **texts[] = {&request->config_path, &request->scenario, &command->show};
    bool *flags[] = {&command->json, &command->details, &command->list, &command->help,
                     &command->control};
    const char *keys[] = {"simulation.seed", "simulation.seeds", "simulation.device_model",
                          "jobs.file"};
    const char *text_letters = "cno", *flag_letters = "jDlhC", *key_letters = "sSdJ";
    const char *output_letters = "mvrWRMIP"; /* in the order of enum output_kind */

    request->with_jobs |= letter == 'J';
    if (strchr(output_letters, letter))
        command->paths[strchr(output_letters, letter) - output_letters] = value;
    else if (strchr(text_letters, letter))
        *texts[strchr(text_letters, letter) - text_letters] = value;
    else if (strchr(flag_letters, letter))
        *flags[strchr(flag_letters, letter) - flag_letters] = true;
    else if (letter == 't' || (letter == PLAIN_ARGUMENT && request->traces.count))
        word_list_add(&request->traces, value);
    else if (letter == 'p')
        word_list_split(&request->policies, value);
    else if (letter == 'e' || letter == 'w')
        word_list_add(letter == 'e' ? &request->settings : &request->sweeps, value);
    else if (strchr(key_letters, letter))
        word_list_add_setting(&request->settings, keys[strchr(key_letters, letter) - key_letters],
                              value);
    else if (letter == 'T')
        return parse_threads(value, &request->threads, error);
    else
        return error_set(error, ERROR_INVALID,
                         "unexpected \"%s\"; a trace needs --trace, and a config -c", value);
    return 0;
}

static bool is_stdout(const char *path)
{
    return path && strcmp(path, "-") == 0;
}

static int check_outputs(const struct command *command, const struct study *study,
                         struct error *error)
{
    int to_stdout = command->json, outputs = command->json;

    for (size_t kind = 0; kind < OUTPUT_KINDS; kind++) {
        const char *path = command->paths[kind];
        bool taken = study_reads(study, path);

        for (size_t other = 0; other < kind; other++)
            taken |= same_file(path, command->paths[other]);
        if (taken)
            return error_set(error, ERROR_INVALID,
                             "%s is named twice and would be overwritten; choose another name",
                             path);
        to_stdout += is_stdout(path);
        outputs += path != NULL;
    }
    if (outputs > 1 && command->paths[OUTPUT_TRACE])
        return error_set(error, ERROR_INVALID,
                         "--write-trace runs nothing, so it goes with no other output");
    if (command->paths[OUTPUT_JOB_TIMES] && !study->jobs)
        return error_set(error, ERROR_INVALID, "--job-times needs --jobs");
    if (to_stdout > 1)
        return error_set(error, ERROR_INVALID, "only one output can go to standard output");
    return 0;
}

static int check_control(const struct command *command, struct error *error)
{
    bool taken = command->json || is_stdout(command->request.config_path);

    for (size_t kind = 0; kind < OUTPUT_KINDS; kind++)
        taken |= command->paths[kind] != NULL;
    for (size_t i = 0; i < command->request.traces.count; i++)
        taken |= is_stdout(command->request.traces.words[i]);
    if (taken)
        return error_set(error, ERROR_INVALID,
                         "--control has standard input to itself, and goes with no other output");
    return 0;
}

static void state_needs(struct command *command)
{
    const struct {
        const char *option;
        bool given, single_run, needs_fluid;
    } needs[] = {
        {"--moves", command->paths[OUTPUT_MOVES], true, false},
        {"--placement-log", command->paths[OUTPUT_PLACEMENTS], true, false},
        {"--responses", command->paths[OUTPUT_RESPONSES], true, false},
        {"--metrics", command->paths[OUTPUT_METRICS], true, true},
        {"--job-times", command->paths[OUTPUT_JOB_TIMES], true, true},
        {"--control", command->control, true, true},
        {"--jobs", command->request.with_jobs, false, true},
    };

    for (size_t i = 0; i < COUNT_OF(needs); i++) {
        if (needs[i].given && needs[i].single_run)
            command->request.single_run = needs[i].option;
        if (needs[i].given && needs[i].needs_fluid)
            command->request.needs_fluid = needs[i].option;
    }
}

static int parse_arguments(struct command *command, int argc, char **argv, struct error *error)
{
    struct study_request *request = &command->request;

    if (arguments_read(argc, argv, "c:h", options, take_option, command, error) < 0)
        return -1;
    if (request->config_path && request->scenario)
        return error_set(error, ERROR_INVALID, "give either -c or --scenario, not both");
    state_needs(command);
    request->with_moves = command->paths[OUTPUT_MOVES];
    request->with_placements = command->paths[OUTPUT_PLACEMENTS];
    request->with_pictures = command->paths[OUTPUT_REPORT];
    request->with_samples = command->paths[OUTPUT_CSV] || request->with_pictures;
    return command->control ? check_control(command, error) : 0;
}

/* Before the runs, so that a wrong path does not waste them. */
static int open_outputs(struct command *command, struct error *error)
{
    for (size_t kind = 0; kind < OUTPUT_KINDS; kind++) {
        const char *path = command->paths[kind];

        if (!path)
            continue;
        command->files[kind] = is_stdout(path) ? stdout : fopen(path, "we");
        if (!command->files[kind])
            return error_errno(error, "cannot write %s", path);
    }
    return 0;
}

static int close_outputs(struct command *command, int status, struct error *error)
{
    for (size_t kind = 0; kind < OUTPUT_KINDS; kind++) {
        FILE *file = command->files[kind];

        if (file && file != stdout && !close_written(file) && status == 0)
            status = error_errno(error, "cannot write %s", command->paths[kind]);
    }
    return status;
}

static void write_outputs(const struct command *command, const struct study *study)
{
    bool stdout_taken = false;

    for (size_t kind = 0; kind < OUTPUT_KINDS; kind++)
        stdout_taken |= command->files[kind] == stdout;
    if (command->files[OUTPUT_CSV])
        output_csv(study, command->files[OUTPUT_CSV]);
    if (command->files[OUTPUT_REPORT])
        output_report(study, command->files[OUTPUT_REPORT]);
    if (command->files[OUTPUT_JOB_TIMES])
        jobs_write(study->jobs, study->results[0].runs[0].jobs, command->files[OUTPUT_JOB_TIMES]);
    if (command->json)
        output_json(study, stdout);
    else if (!stdout_taken)
        output_table(study, command->details, stdout);
}

/* Returns the length of the notes, to start from next time. */
static size_t print_notes(const struct study *study, size_t from)
{
    for (const char *line = buffer_text(&study->notes) + from; *line;) {
        int length = (int)strcspn(line, "\n");

        complain("%.*s", length, line);
        line += length + 1;
    }
    return study->notes.length;
}

static void log_response(void *out, size_t position, const struct logged_request *request)
{
    (void)position;
    request_log_add(out, request);
}

static int carry_out(const struct command *command, struct study *study, struct meter *meter,
                     struct error *error)
{
    FILE *responses = command->files[OUTPUT_RESPONSES];
    struct run_logs logs = {command->files[OUTPUT_MOVES], command->files[OUTPUT_PLACEMENTS],
                            command->files[OUTPUT_METRICS], responses ? log_response : NULL,
                            responses};

    if (command->control)
        return control_serve(&command->request, stdin, stdout, error);
    if (command->files[OUTPUT_TRACE])
        return study_write_trace(study, command->files[OUTPUT_TRACE], error);
    if (responses)
        fputs(RECORDING_HEADER, responses);
    return study_run(study, &logs, meter, error);
}

static int simulate(struct command *command, struct error *error)
{
    struct meter meter = meter_start();
    struct study *study = study_new(&command->request, &meter, error);

    meter_clear(&meter);
    if (!study)
        return EXIT_USAGE;

    size_t noted = print_notes(study, 0);
    int status = check_outputs(command, study, error);

    if (status == 0)
        status = open_outputs(command, error);
    if (status == 0)
        status = carry_out(command, study, &meter, error);
    meter_clear(&meter);
    print_notes(study, noted);
    if (status == 0 && study->results)
        write_outputs(command, study);

    status = close_outputs(command, status, error);
    study_free(study);
    return status == 0 ? EXIT_SUCCESS : error->code == ERROR_INVALID ? EXIT_USAGE : EXIT_FAILURE;
}

static int dispatch(struct command *command, struct error *error)
{
    if (command->help) {
        fputs(usage, stdout);
    } else if (command->list) {
        print_list();
    } else if (command->show) {
        const struct asset *scenario = scenario_find(command->show, error);

        if (!scenario)
            return EXIT_USAGE;
        fputs(scenario->text, stdout);
    } else {
        return simulate(command, error);
    }
    return EXIT_SUCCESS;
}

int sim_command(int argc, char **argv)
{
    struct command command = {0};
    struct error error = {0};
    int status =
        parse_arguments(&command, argc, argv, &error) < 0 ? EXIT_USAGE : dispatch(&command, &error);

    if (status != EXIT_SUCCESS)
        complain("%s", error.message);
    word_list_free(&command.request.traces);
    word_list_free(&command.request.policies);
    word_list_free(&command.request.settings);
    word_list_free(&command.request.sweeps);
    return status;
}
