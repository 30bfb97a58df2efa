/* From the command line's words to a config for each point, the policies and the trace. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "agent/policy/policies.h"
#include "common/base/escape.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/text/ini.h"
#include "common/text/text_reader.h"
#include "common/text/units.h"
#include "sim/study/assets.h"
#include "sim/study/study.h"
#include "sim/workload/synthetic.h"
#include "sim/workload/trace.h"

#define DEFAULT_SCENARIO "paper"
#define TRACE_SCENARIO "reference"

/* A config's text, read once because it may come from a pipe. */
struct source {
    const char *name;
    struct buffer text;
};

void word_list_add(struct word_list *list, const char *word)
{
    list->words = xgrow(list->words, &list->capacity, list->count + 1, sizeof(char *));
    list->words[list->count++] = xstrdup(word);
}

static char *copy_trimmed(const char *start, const char *end)
{
    while (start < end && *start == ' ')
        start++;
    while (end > start && end[-1] == ' ')
        end--;
    return xstrndup(start, (size_t)(end - start));
}

void word_list_split(struct word_list *list, const char *text)
{
    do {
        const char *end = strchrnul(text, ',');
        char *word = copy_trimmed(text, end);

        word_list_add(list, word);
        free(word);
        text = end;
    } while (*text++);
}

void word_list_add_setting(struct word_list *list, const char *key, const char *value)
{
    char *setting = xasprintf("%s=%s", key, value);

    word_list_add(list, setting);
    free(setting);
}

void word_list_free(struct word_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->words[i]);
    free(list->words);
}

static int read_source(const struct study_request *request, struct source *source,
                       struct error *error)
{
    if (!request->config_path) {
        const char *fallback =
            request->traces.count || request->with_jobs ? TRACE_SCENARIO : DEFAULT_SCENARIO;
        const struct asset *scenario =
            scenario_find(request->scenario ? request->scenario : fallback, error);

        if (!scenario)
            return -1;
        source->name = scenario->name;
        buffer_add_text(&source->text, scenario->text);
        return 0;
    }

    struct text_reader *reader = text_reader_open(request->config_path, error);
    char *line;
    int got = 1;

    if (!reader)
        return -1;
    source->name = request->config_path;
    /* Stops past the limit, which the config's parser then reports. */
    while (source->text.length <= INI_MAX_BYTES &&
           (got = text_reader_next(reader, &line, error)) > 0)
        buffer_printf(&source->text, "%s\n", line);
    text_reader_close(reader);
    return got < 0 ? error_wrap(error, "%s", source->name) : 0;
}

/* Returns the KEY of KEY=VALUE. One without a section is taken to be in [policy]. */
static char *split_setting(const char *setting, const char **value, struct error *error)
{
    const char *equals = strchr(setting, '=');

    if (!equals) {
        error_set(error, ERROR_INVALID, "\"%s\" has no value; write it as policy.move_cost=0.5",
                  setting);
        return NULL;
    }

    char *typed = copy_trimmed(setting, equals);
    char *key = xasprintf("%s%s", strchr(typed, '.') ? "" : "policy.", typed);

    free(typed);
    *value = equals + 1 + strspn(equals + 1, " ");
    return key;
}

static int add_sweep(struct study *study, const char *text, struct error *error)
{
    static const char *const fixed[] = {
        "simulation.seed",   "simulation.samples", "simulation.trace", "simulation.contents",
        "simulation.device", "jobs.file",          "policy.name"};
    struct sweep *sweep = &study->sweeps[study->sweep_count];
    const char *values;

    sweep->key = split_setting(text, &values, error);
    if (!sweep->key)
        return -1;
    study->sweep_count++;
    word_list_split(&sweep->values, values);
    for (size_t i = 0; i < COUNT_OF(fixed); i++) {
        if (strncasecmp(sweep->key, fixed[i], strlen(fixed[i])) == 0)
            return error_set(error, ERROR_INVALID,
                             "%s cannot be swept; see --set, --seeds and --policy", sweep->key);
    }
    if (study->request->traces.count && strncasecmp(sweep->key, "workload.", 9) == 0)
        return error_set(error, ERROR_INVALID, "%s has no effect on a --trace", sweep->key);
    for (const struct sweep *other = study->sweeps; other < sweep; other++) {
        if (strcasecmp(other->key, sweep->key) == 0)
            return error_set(error, ERROR_INVALID, "%s is swept twice; join the lists", sweep->key);
    }
    if (study->point_count * sweep->values.count > STUDY_MAX_POINTS)
        return error_set(error, ERROR_INVALID, "a sweep has at most %d points", STUDY_MAX_POINTS);
    study->point_count *= sweep->values.count;
    return 0;
}

const char *study_swept_value(const struct study *study, size_t point, size_t sweep)
{
    const struct word_list *values = &study->sweeps[sweep].values;

    for (size_t later = sweep + 1; later < study->sweep_count; later++)
        point /= study->sweeps[later].values.count;
    return values->words[point % values->count];
}

static int read_reference(struct config *config, struct error *error)
{
    const struct asset *reference = scenario_find(TRACE_SCENARIO, error);

    if (!reference)
        return -1;
    return config_read_text(config, reference->name, reference->text, strlen(reference->text),
                            error);
}

/* The daemon measures the speeds that its config leaves out. Here the reference model stands in. */
static int assume_speeds(struct config *config, struct buffer *notes, struct error *error)
{
    struct config *reference = config_new();
    int status = read_reference(reference, error);

    for (size_t i = 0; i < config->tier_count && status == 0; i++) {
        struct tier_config *tier = &config->tiers[i];
        bool remote = tier->type == TIER_S3 || (i > 1 && i + 1 == config->tier_count);
        const struct tier_config *like = &reference->tiers[remote ? 2 : i > 0];

        if (tier->bandwidth > 0)
            continue;
        tier->bandwidth = like->bandwidth;
        tier->latency = tier->latency > 0 ? tier->latency : like->latency;
        if (notes)
            buffer_printf(notes,
                          "[tier %s] has no bandwidth, so a request is taken to need %s and "
                          "%s/s; set its latency and bandwidth\n",
                          tier->name, units_duration(tier->latency).text,
                          units_size(tier->bandwidth).text);
    }
    config_free(reference);
    return status;
}

static int build_platform(struct study *study, size_t point, struct error *error)
{
    const struct config *config = study->configs[point];
    const char *needs = config->jobs.file ? "jobs.file" : study->request->needs_fluid;
    enum device_model model = config->simulation.device_model;

    if (study->request->with_placements && model != DEVICE_TIMED)
        return error_set(error, ERROR_INVALID, "--placement-log needs --device-model timed");
    if (config->simulation.closed_loop && model == DEVICE_FLUID)
        return error_set(error, ERROR_INVALID,
                         "simulation.closed_loop needs --device-model timed or additive; in the "
                         "fluid model, use --jobs");
    if (model == DEVICE_FLUID)
        return (study->platforms[point] = platform_new(config, error)) ? 0 : -1;
    if (needs)
        return error_set(error, ERROR_INVALID, "%s needs simulation.device_model = fluid", needs);
    if (point == 0 && platform_is_described(config))
        buffer_printf(&study->notes,
                      "the %s model ignores the config's devices and faults; --device-model fluid "
                      "uses them\n",
                      device_model_names[model]);
    return 0;
}

static enum device_model default_model(const struct study_request *request)
{
    bool timed = request->with_placements || (request->traces.count && !request->with_moves);

    return timed ? DEVICE_TIMED : DEVICE_ADDITIVE;
}

static int build_config(struct study *study, size_t point, const struct source *source,
                        struct error *error)
{
    const struct word_list *settings = &study->request->settings;
    struct config *config = study->configs[point] = config_new();

    if ((study->request->config_path ? config_read_copy : config_read_text)(
            config, source->name, buffer_text(&source->text), source->text.length, error) < 0)
        return -1;
    if (study->request->needs_fluid)
        config->simulation.device_model = DEVICE_FLUID;
    if (config->tier_count == 0 && study->request->config_path && point == 0)
        buffer_add_text(&study->notes,
                        "the config names no tiers, so the reference tiers stand in\n");
    if (point == 0)
        buffer_printf(&study->source, "%s%s", buffer_text(&source->text),
                      config->tier_count ? "" : scenario_find(TRACE_SCENARIO, error)->text);
    if (config->tier_count == 0 && read_reference(config, error) < 0)
        return -1;
    for (size_t i = 0; i < settings->count; i++) {
        const char *value;
        char *key = split_setting(settings->words[i], &value, error);
        int status = key ? config_set(config, key, value, error) : -1;

        free(key);
        if (status < 0)
            return -1;
    }
    for (size_t i = 0; i < study->sweep_count; i++) {
        if (config_set(config, study->sweeps[i].key, study_swept_value(study, point, i), error) < 0)
            return -1;
    }
    if (config->simulation.device_model == DEVICE_AUTO)
        config->simulation.device_model = default_model(study->request);
    if (config_check(config, error) < 0 || (!study->request->traces.count && !config->jobs.file &&
                                            synthetic_check(&config->workload, error) < 0))
        return error_wrap(error, "%s", source->name);
    if (placement_check_policy(config->policy.name, true, error) < 0)
        return error_wrap(error, "%s: [policy] name", source->name);
    if (assume_speeds(config, point ? NULL : &study->notes, error) < 0)
        return -1;
    return build_platform(study, point, error) < 0 ? error_wrap(error, "%s", source->name) : 0;
}

static int add_policy(struct study *study, char *name, struct error *error)
{
    for (char *at = name; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    if (placement_check_policy(name, true, error) < 0)
        return -1;
    for (size_t i = 0; i < study->policies.count; i++) {
        if (strcmp(study->policies.words[i], name) == 0)
            return 0;
    }
    word_list_add(&study->policies, name);
    return 0;
}

static int choose_runs(struct study *study, struct error *error)
{
    const struct study_request *request = study->request;
    struct config *config = study->configs[0];

    for (size_t i = 0; i < request->policies.count; i++) {
        if (add_policy(study, request->policies.words[i], error) < 0)
            return -1;
    }
    if (!request->policies.count && request->single_run &&
        add_policy(study, config->policy.name, error) < 0)
        return -1;
    for (size_t i = 0, all = !study->policies.count; all && placement_policy_name(i); i++)
        word_list_add(&study->policies, placement_policy_name(i));
    study->first_seed = config->simulation.seed;
    study->seed_count = config->simulation.seeds;

    size_t runs = study->point_count * study->policies.count * study->seed_count;

    if (request->single_run && runs > 1)
        return error_set(error, ERROR_INVALID,
                         "%s is for one run; give one --policy, one seed and no --sweep",
                         request->single_run);
    if (runs > STUDY_MAX_RUNS)
        return error_set(error, ERROR_INVALID,
                         "that makes %zu runs, and the limit is %d; ask for fewer policies, seeds "
                         "or points",
                         runs, STUDY_MAX_RUNS);
    return 0;
}

static void write_title(struct study *study, const struct source *source)
{
    const struct word_list *traces = &study->request->traces;

    if (study->jobs) {
        escape_terminal(&study->title, study->configs[0]->jobs.file);
        return;
    }
    if (!traces->count) {
        buffer_add_text(&study->title, study->request->config_path ? "" : "Scenario ");
        escape_terminal(&study->title, source->name);
        return;
    }
    escape_terminal(&study->title,
                    strcmp(traces->words[0], "-") == 0 ? "Standard input" : traces->words[0]);
    if (traces->count > 1)
        buffer_printf(&study->title, " and %zu more", traces->count - 1);
}

static int read_inputs(struct study *study, struct meter *meter, struct error *error)
{
    const struct word_list *traces = &study->request->traces;
    const struct config *config = study->configs[0];

    if (config->jobs.file && traces->count)
        return error_set(error, ERROR_INVALID,
                         "jobs.file: a run takes jobs or a --trace, not both");
    if (config->jobs.file && !(study->jobs = jobs_read(config->jobs.file, error)))
        return error_wrap(error, "jobs.file");
    if (config->simulation.contents &&
        !(study->contents = contents_read(config->simulation.contents, config, error)))
        return -1;
    if (!traces->count)
        return 0;
    study->trace = trace_read((const char *const *)traces->words, traces->count,
                              &config->simulation, study->contents, &study->notes, meter, error);
    return study->trace ? contents_apply(study->contents, study->trace, error) : -1;
}

static int set_up(struct study *study, struct source *source, struct meter *meter,
                  struct error *error)
{
    const struct study_request *request = study->request;

    if (read_source(request, source, error) < 0)
        return -1;
    for (size_t i = 0; i < request->sweeps.count; i++) {
        if (add_sweep(study, request->sweeps.words[i], error) < 0)
            return -1;
    }
    study->configs = xcalloc(study->point_count, sizeof(struct config *));
    study->platforms = xcalloc(study->point_count, sizeof(struct platform *));
    for (size_t point = 0; point < study->point_count; point++) {
        if (build_config(study, point, source, error) < 0)
            return -1;
    }
    if (choose_runs(study, error) < 0 || read_inputs(study, meter, error) < 0)
        return -1;
    write_title(study, source);
    return 0;
}

struct study *study_new(const struct study_request *request, struct meter *meter,
                        struct error *error)
{
    struct study *study = xcalloc(1, sizeof *study);
    struct source source = {0};

    study->request = request;
    study->point_count = 1;
    study->sweeps = xcalloc(request->sweeps.count + 1, sizeof *study->sweeps);

    int status = set_up(study, &source, meter, error);

    buffer_free(&source.text);
    if (status == 0)
        return study;
    study_free(study);
    return NULL;
}

bool study_reads(const struct study *study, const char *path)
{
    const struct config *config = study->configs[0];
    bool found = same_file(path, study->request->config_path) ||
                 same_file(path, config->jobs.file) ||
                 same_file(path, config->simulation.contents) ||
                 same_file(path, config->simulation.environment);

    for (size_t i = 0; i < study->request->traces.count; i++)
        found |= same_file(path, study->request->traces.words[i]);
    for (size_t i = 0; i < config->tier_count; i++)
        found |= same_file(path, config->tiers[i].read_samples) ||
                 same_file(path, config->tiers[i].write_samples);
    return found;
}

void study_free(struct study *study)
{
    if (!study)
        return;
    for (size_t i = 0; i < study->outcome_count; i++)
        outcome_free(&study->outcomes[i]);
    for (size_t i = 0; study->configs && i < study->point_count; i++) {
        platform_free(study->platforms[i]);
        config_free(study->configs[i]);
    }
    for (size_t i = 0; i < study->sweep_count; i++) {
        free(study->sweeps[i].key);
        word_list_free(&study->sweeps[i].values);
    }
    if (study->pictured != study->trace)
        workload_free(study->pictured);
    workload_free(study->trace);
    contents_free(study->contents);
    jobs_free(study->jobs);
    buffer_free(&study->source);
    word_list_free(&study->policies);
    buffer_free(&study->title);
    buffer_free(&study->notes);
    free(study->outcomes);
    free(study->results);
    free(study->configs);
    free(study->platforms);
    free(study->sweeps);
    free(study);
}
