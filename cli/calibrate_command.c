/* tierd calibrate: reads the options, fits the fluid model to a recording, and writes the results.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/arguments.h"
#include "cli/commands.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "sim/calibrate/calibration.h"
#include "sim/calibrate/config_edit.h"
#include "sim/calibrate/fio.h"
#include "sim/report/output.h"

/* Of each end. Jobs are trimmed as in FIVES. */
#define REQUEST_TRIM 0.02
#define JOB_TRIM 0.1

struct command {
    struct study_request request;
    struct word_list recordings, fits, fio;
    const char *jobs, *predict, *out, *report, *search;
    double evaluations, trim, holdout; /* a negative trim is the usual one */
    bool json, classes, help;
};

static const struct option options[] = {
    {"config", required_argument, NULL, 'c'}, {"out", required_argument, NULL, 'o'},
    {"jobs", required_argument, NULL, 'J'},   {"predict", required_argument, NULL, 'P'},
    {"report", required_argument, NULL, 'r'}, {"search", required_argument, NULL, 'S'},
    {"fit", required_argument, NULL, 'f'},    {"fio", required_argument, NULL, 'F'},
    {"set", required_argument, NULL, 'e'},    {"policy", required_argument, NULL, 'p'},
    {"seed", required_argument, NULL, 's'},   {"evaluations", required_argument, NULL, 'n'},
    {"trim", required_argument, NULL, 't'},   {"holdout", required_argument, NULL, 'H'},
    {"classes", no_argument, NULL, 'C'},      {"json", no_argument, NULL, 'j'},
    {"help", no_argument, NULL, 'h'},         {0},
};

static const char usage[] =
    "Usage: tierd calibrate [-c FILE] [RECORDING... | --jobs FILE] [OPTION]...\n"
    "Fits the simulator's fluid model to recorded response times. A RECORDING comes\n"
    "from \"tierctl replay --out\" or the daemon's timing_file.\n"
    "\n"
    "What to fit:\n"
    "  -c, --config FILE      the model to start from\n"
    "  --jobs FILE            fit to the I/O times of batch jobs\n"
    "  --fit KEY=LOW..HIGH    a setting to vary; without any, the latency and\n"
    "                         bandwidth of each tier in the recording\n"
    "  --fio TIER=FILE        start from the speeds in fio's JSON\n"
    "  --set KEY=VALUE        change a setting first\n"
    "  --policy NAME          let it place the files, whatever tiers were recorded\n"
    "\n"
    "How:\n"
    "  --evaluations N        simulations to spend (80)\n"
    "  --holdout PERCENT      the last rows, kept to score the fit (25)\n"
    "  --trim PERCENT         outliers at each end (2, or 10 of jobs)\n"
    "  --classes              fit the slow, regular and fast rows apart\n"
    "  --search bayes|random  (bayes)\n"
    "  --seed N               (1)\n"
    "\n"
    "What to write:\n"
    "  -o, --out FILE         the fitted config\n"
    "  --predict FILE         also score the fit on another recording\n"
    "  --report FILE          a page with the scatter plot; FILE.svg is the plot alone\n"
    "  --json                 print JSON in place of the table\n";

static int parse_percent(const char *option, const char *text, double most, double *part,
                         struct error *error)
{
    size_t length = strlen(text);
    char *number = xstrndup(text, length - (length && text[length - 1] == '%'));
    int status = units_parse_number(number, part, error);

    free(number);
    if (status < 0 || *part < 0 || *part > most)
        return error_set(error, ERROR_INVALID, "%s takes a percentage from 0 to %g", option, most);
    *part /= 100;
    return 0;
}

static int parse_evaluations(const char *text, double *count, struct error *error)
{
    if (units_parse_number(text, count, error) < 0 || *count < 1 ||
        *count > SEARCH_MAX_EVALUATIONS || *count != floor(*count))
        return error_set(error, ERROR_INVALID, "--evaluations takes a number from 1 to %d",
                         SEARCH_MAX_EVALUATIONS);
    return 0;
}

static int take_option(void *context, int letter, const char *value, struct error *error)
{
    struct command *command = context;
    struct study_request *request = &command->request;
    const char **texts[] = {&request->config_path, &command->out,    &command->jobs,
                            &command->predict,     &command->report, &command->search};
    struct word_list *lists[] = {&command->recordings, &command->fits, &command->fio,
                                 &request->settings, &request->policies};
    const char *text_letters = "coJPrS", *list_letters = "\1fFep";

    command->classes |= letter == 'C';
    command->json |= letter == 'j';
    command->help |= letter == 'h';
    if (strchr(text_letters, letter))
        *texts[strchr(text_letters, letter) - text_letters] = value;
    else if (strchr(list_letters, letter))
        word_list_add(lists[strchr(list_letters, letter) - list_letters], value);
    else if (letter == 's')
        word_list_add_setting(&request->settings, "simulation.seed", value);
    else if (letter == 'n')
        return parse_evaluations(value, &command->evaluations, error);
    else if (letter == 't')
        return parse_percent("--trim", value, 40, &command->trim, error);
    else if (letter == 'H')
        return parse_percent("--holdout", value, 90, &command->holdout, error);
    return 0;
}

static int check_options(const struct command *command, struct error *error)
{
    bool recorded = command->recordings.count || command->jobs;
    const char *problem = NULL;

    if (command->recordings.count && command->jobs)
        problem = "give recordings of requests or --jobs, not both";
    else if (!recorded && !command->fio.count)
        problem = "name a recording, --jobs or --fio; \"tierd calibrate --help\" explains them";
    else if (!recorded && (command->fits.count || command->predict || command->report ||
                           command->json || command->classes))
        problem = "--fio alone only writes a config; name a recording to fit to";
    else if (strcmp(command->search, "bayes") != 0 && strcmp(command->search, "random") != 0)
        problem = "--search takes bayes or random";
    else if (command->out && strcmp(command->out, "-") == 0 && (command->json || command->classes))
        problem = "with --json or --classes, --out needs a file";
    return problem ? error_set(error, ERROR_INVALID, "%s", problem) : 0;
}

/* With classes, twin.conf has the companions twin.slow.conf and twin.fast.conf. */
static char *config_path_of(const char *out, enum pace_class pace)
{
    const char *dot = strrchr(out, '.');

    if (pace == CLASS_REGULAR)
        return xstrdup(out);
    if (!dot || strchr(dot, '/'))
        dot = out + strlen(out);
    return xasprintf("%.*s.%s%s", (int)(dot - out), out, pace_class_names[pace], dot);
}

static int check_output(const struct command *command, const struct study *study, const char *path,
                        const char *other, struct error *error)
{
    bool taken =
        study_reads(study, path) || same_file(path, command->predict) || same_file(path, other);

    for (size_t i = 0; i < command->recordings.count; i++)
        taken |= same_file(path, command->recordings.words[i]);
    for (size_t i = 0; i < command->fio.count; i++)
        taken |= same_file(path, strchr(command->fio.words[i], '=') + 1);
    if (taken)
        return error_set(error, ERROR_INVALID,
                         "%s is named twice and would be overwritten; choose another name", path);
    return 0;
}

static int check_outputs(const struct command *command, const struct study *study,
                         struct error *error)
{
    int status = check_output(command, study, command->report, NULL, error);

    for (int pace = 0; command->out && status == 0 && pace < (command->classes ? CLASSES : 1);
         pace++) {
        char *path = config_path_of(command->out, pace);

        status = check_output(command, study, path, command->report, error);
        free(path);
    }
    return status;
}

static int save(const char *path, const char *text, struct error *error)
{
    FILE *file = strcmp(path, "-") == 0 ? stdout : fopen(path, "we");

    if (file)
        fputs(text, file);
    if (!file || (file != stdout && !close_written(file)))
        return error_errno(error, "cannot write %s", path);
    return 0;
}

static int write_config(const struct study *study, const struct calibration *calibration,
                        enum pace_class pace, const char *out, struct error *error)
{
    const struct word_list *settings = &study->request->settings;
    char *path = config_path_of(out, pace);
    struct buffer text = {0};

    buffer_add_text(&text, buffer_text(&study->source));
    config_edit_set(&text, "simulation.device_model", "fluid");
    for (size_t i = 0; i < settings->count; i++) {
        char *copy = xstrdup(settings->words[i]), *value = copy;
        const char *key = strsep(&value, "=");

        config_edit_set(&text, key, value);
        free(copy);
    }
    for (size_t i = 0; i < calibration->parameters.count; i++) {
        const struct parameter *parameter = &calibration->parameters.at[i];

        config_edit_set(&text, parameter->key,
                        parameter_text(parameter, calibration->values[pace][i]).text);
    }
    config_edit_paths(&text, study->configs[0], path);

    int status = save(path, buffer_text(&text), error);

    buffer_free(&text);
    free(path);
    return status;
}

static int write_report(const struct calibration *calibration, const char *path,
                        struct error *error)
{
    const char *dot = strrchr(path, '.');
    FILE *file = fopen(path, "we");

    if (file)
        (dot && strcmp(dot, ".svg") == 0 ? calibration_plot : calibration_report)(calibration,
                                                                                  file);
    return file && close_written(file) ? 0 : error_errno(error, "cannot write %s", path);
}

static int write_results(const struct command *command, const struct study *study,
                         const struct calibration *calibration, struct error *error)
{
    if (command->json)
        output_print(calibration_json(calibration), stdout);
    else if (!command->out || strcmp(command->out, "-") != 0)
        calibration_print(calibration, stdout);
    for (int pace = 0; command->out && pace < (command->classes ? CLASSES : 1); pace++) {
        if (write_config(study, calibration, pace, command->out, error) < 0)
            return -1;
    }
    return command->report ? write_report(calibration, command->report, error) : 0;
}

static struct recording *read_recording(const struct command *command, const struct study *study,
                                        const char *const *paths, size_t count, double holdout,
                                        struct error *error)
{
    double usual = command->jobs ? JOB_TRIM : REQUEST_TRIM;
    struct recording *recording =
        command->jobs
            ? recording_read_jobs(paths[0], error)
            : recording_read_requests(paths, count, study->configs[0], study->contents, error);

    if (recording)
        recording_sort_out(recording, command->trim < 0 ? usual : command->trim, holdout);
    return recording;
}

static int prepare(const struct command *command, struct study *study,
                   struct calibration *calibration, struct error *error)
{
    struct config *config = study->configs[0];
    const char *const *paths =
        command->jobs ? &command->jobs : (const char *const *)command->recordings.words;
    bool placed = command->jobs || command->request.policies.count;

    calibration->how =
        (struct reenactment){config, study->contents, placed ? study->policies.words[0] : NULL};
    calibration->fitted.recording =
        read_recording(command, study, paths, command->recordings.count, command->holdout, error);
    if (!calibration->fitted.recording ||
        (command->predict && !(calibration->predicted.recording =
                                   read_recording(command, study, &command->predict, 1, 0, error))))
        return -1;
    for (size_t i = 0; i < command->fits.count; i++) {
        if (parameters_add(&calibration->parameters, config, command->fits.words[i], error) < 0)
            return error_wrap(error, "--fit");
    }
    if (command->fits.count)
        return 0;
    return parameters_suggest(&calibration->parameters, config, calibration->fitted.recording,
                              error);
}

static int calibrate(const struct command *command, struct study *study, struct error *error)
{
    struct meter meter = meter_start();
    struct calibration calibration = {.evaluations = (size_t)command->evaluations,
                                      .random = strcmp(command->search, "random") == 0,
                                      .by_class = command->classes,
                                      .meter = &meter};

    if (check_outputs(command, study, error) < 0)
        return -1;
    if (!command->recordings.count && !command->jobs)
        return write_config(study, &calibration, CLASS_REGULAR, command->out ?: "-", error);

    int status = prepare(command, study, &calibration, error);

    if (status == 0)
        status = calibration_run(&calibration, error);
    meter_clear(&meter);
    if (status == 0)
        status = write_results(command, study, &calibration, error);
    calibration_free(&calibration);
    return status;
}

static int run(struct command *command, struct error *error)
{
    struct study_request *request = &command->request;

    if (check_options(command, error) < 0)
        return -1;
    for (size_t i = 0; i < command->fio.count; i++) {
        if (fio_add_settings(command->fio.words[i], &request->settings, error) < 0)
            return -1;
    }
    if (command->jobs)
        word_list_add_setting(&request->settings, "jobs.file", command->jobs);
    request->scenario = request->config_path ? NULL : "reference";
    request->single_run = request->needs_fluid = "a calibration";

    struct study *study = study_new(request, NULL, error);

    if (!study)
        error->code = ERROR_INVALID;

    int status = study ? calibrate(command, study, error) : -1;

    study_free(study);
    return status;
}

int calibrate_command(int argc, char **argv)
{
    struct command command = {.search = "bayes", .evaluations = 80, .trim = -1, .holdout = 0.25};
    struct error error = {0};
    int status = arguments_read(argc, argv, "c:o:h", options, take_option, &command, &error);

    if (status == 0)
        status = command.help ? command_usage(usage, true) : run(&command, &error);
    if (status < 0)
        complain("%s", error.message);
    word_list_free(&command.recordings);
    word_list_free(&command.fits);
    word_list_free(&command.fio);
    word_list_free(&command.request.settings);
    word_list_free(&command.request.policies);
    return status == 0 ? EXIT_SUCCESS : error.code == ERROR_INVALID ? EXIT_USAGE : EXIT_FAILURE;
}
