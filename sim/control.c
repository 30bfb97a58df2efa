/* Serves --control: reads a JSON command a line, applies it to a run, and answers. */
#include "sim/control.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "sim/report/output.h"
#include "sim/workload/trace_values.h"

#define LONGEST_COMMAND (16 << 20)
#define LONGEST_STEP 1e12
#define LEAST_SPEED 1e-6
#define MOST_SPEED 1e6
#define LIVE_KEYS                                                                       \
    "latency bandwidth write_latency write_bandwidth mixed_bandwidth contention_slope " \
    "contention_constant"

struct episode {
    struct study_request request;
    struct study *study;
    struct workload *workload; /* NULL if it is the study's */
    struct run_plan plan;
    struct outcome outcome;
    struct run *run; /* NULL once it is over */
    double now, cost;
    json_t *responses;
};

static void episode_free(struct episode *episode)
{
    if (!episode)
        return;
    run_close(episode->run);
    outcome_free(&episode->outcome);
    workload_free(episode->workload);
    study_free(episode->study);
    word_list_free(&episode->request.settings);
    json_decref(episode->responses);
    free(episode);
}

static void hear(void *context, size_t position, const struct logged_request *request)
{
    struct episode *episode = context;
    struct buffer encoded = {0};
    json_t *response =
        must(json_pack("{sI so ss so sI ss so}", "request", (json_int_t)position, "time",
                       output_number(request->time), "op", request_log_op(request->op), "path",
                       output_string(request->path), "size", (json_int_t)request->size, "tier",
                       request->tier, "seconds", output_number(request->seconds)));

    if (!utf8_valid(request->path)) {
        escape_url(&encoded, request->path, true);
        output_set(response, "encoded_path", output_string(encoded.data));
    }
    buffer_free(&encoded);
    output_append(episode->responses, response);
}

static json_t *observe(struct episode *episode)
{
    json_t *observation = run_observe(episode->run);

    output_set(observation, "responses", episode->responses);
    episode->responses = must(json_array());
    return observation;
}

/* The caller frees it. NULL for what is neither a string nor a number. */
static char *setting_text(const char *key, const json_t *value, struct error *error)
{
    if (json_is_string(value))
        return xstrdup(json_string_value(value));
    if (json_is_integer(value))
        return xasprintf("%" JSON_INTEGER_FORMAT, json_integer_value(value));
    if (json_is_real(value))
        return xasprintf("%.17g", json_real_value(value));
    error_set(error, ERROR_INVALID, "%s: give a string or a number", key);
    return NULL;
}

static int add_setting(struct word_list *settings, const char *key, const json_t *value,
                       struct error *error)
{
    char *text = setting_text(key, value, error);

    if (!text)
        return -1;
    word_list_add_setting(settings, key, text);
    free(text);
    return 0;
}

static int check_members(json_t *command, const char *known, struct error *error)
{
    const char *key;
    json_t *value;

    json_object_foreach (command, key, value) {
        bool object = !strcmp(key, "set") || !strcmp(key, "speed");

        if (!trace_word_among(known, key, strlen(key)))
            return error_set(error, ERROR_INVALID, "unknown key \"%s\"; this command takes: %s",
                             key, known);
        if (object && !json_is_object(value))
            return error_set(error, ERROR_INVALID, "%s: give an object", key);
    }
    return 0;
}

static int begin(struct episode *episode, const struct study_request *request, json_t *command,
                 struct error *error)
{
    struct word_list *settings = &episode->request.settings;
    json_t *seed = json_object_get(command, "seed"), *value;
    const char *key;

    episode->request = *request;
    *settings = (struct word_list){0};
    for (size_t i = 0; i < request->settings.count; i++)
        word_list_add(settings, request->settings.words[i]);
    if (check_members(command, "command seed set", error) < 0 ||
        (seed && add_setting(settings, "simulation.seed", seed, error) < 0))
        return -1;
    json_object_foreach (json_object_get(command, "set"), key, value) {
        if (add_setting(settings, key, value, error) < 0)
            return -1;
    }
    episode->study = study_new(&episode->request, NULL, error);
    if (!episode->study || study_plan(episode->study, 0, episode->study->first_seed, &episode->plan,
                                      &episode->workload, error) < 0)
        return -1;
    episode->plan.policy = episode->study->policies.words[0];
    episode->plan.logs = (struct run_logs){.on_response = hear, .context = episode};
    episode->responses = must(json_array());
    episode->run = run_open(&episode->plan, &episode->outcome, error);
    return episode->run ? 0 : -1;
}

static json_t *reset(struct episode **current, const struct study_request *request, json_t *command,
                     struct error *error)
{
    struct episode *episode = xcalloc(1, sizeof *episode);

    if (begin(episode, request, command, error) < 0) {
        episode_free(episode);
        return NULL;
    }
    episode_free(*current);
    *current = episode;
    return must(json_pack("{so s{ss sI sI}}", "observation", observe(episode), "info", "policy",
                          episode->plan.policy, "seed", (json_int_t)episode->plan.seed, "requests",
                          (json_int_t)episode->plan.workload->summary.requests));
}

/* Without `apply`, this only checks, so that a step with a mistake in it changes nothing. */
static int set_parameter(struct episode *episode, const char *key, const json_t *value, bool apply,
                         struct error *error)
{
    void *settings;
    const struct option_row *row = config_locate(episode->study->configs[0], key, &settings, error);

    if (!row)
        return -1;
    if (!trace_word_among(LIVE_KEYS, row->key, strlen(row->key)))
        return error_set(error, ERROR_INVALID, "%s: set it at a reset; a step can change only %s",
                         key, LIVE_KEYS);

    double *field = (double *)((char *)settings + row->offset), before = *field;
    char *text = setting_text(key, value, error);
    int status = text ? config_set(episode->study->configs[0], key, text, error) : -1;

    if (!apply)
        *field = before;
    free(text);
    return status;
}

static int set_speed(struct episode *episode, const char *names, const json_t *value, bool apply,
                     struct error *error)
{
    struct component_list list = {0};
    double speed = json_is_number(value) ? json_number_value(value) : -1;
    int status = platform_find(episode->plan.platform, names, &list, error);

    if (status == 0 && speed != 0 && (speed < LEAST_SPEED || speed > MOST_SPEED))
        status = error_set(error, ERROR_INVALID, "%s needs 0, or a number from %g to %g", names,
                           LEAST_SPEED, MOST_SPEED);
    for (size_t i = 0; apply && i < list.count; i++)
        fluid_set_speed(run_fluid(episode->run), list.at[i], speed);
    free(list.at);
    return status < 0 ? error_wrap(error, "speed") : 0;
}

/* With `refused`, the move is made or else added to that; without, it is only checked. */
static int order_move(struct episode *episode, json_t *move, json_t *refused, struct error *error)
{
    const char *plain = json_string_value(json_object_get(move, "path"));
    const char *encoded = json_string_value(json_object_get(move, "encoded_path"));
    const char *name = json_string_value(json_object_get(move, "tier"));

    if ((!plain && !encoded) || !name)
        return error_set(error, ERROR_INVALID, "moves: each needs a path and a tier");

    int tier = config_find_tier(episode->plan.config, name, error);

    if (tier < 0 || !refused)
        return tier < 0 ? error_wrap(error, "moves") : 0;

    char *path = xstrdup(encoded ? encoded : plain);
    struct error reason = {.message = "encoded_path is not percent-encoded"};

    if ((encoded && !unescape_url(path)) ||
        run_move(episode->run, path, (unsigned)tier, &reason) < 0) {
        output_set(move, "reason", output_string(reason.message));
        output_append(refused, json_incref(move));
    }
    free(path);
    return 0;
}

/* As order_move(), for all that the step asks. */
static int act(struct episode *episode, json_t *command, json_t *refused, struct error *error)
{
    json_t *moves = json_object_get(command, "moves"), *value;
    const char *key;
    size_t i;

    json_object_foreach (json_object_get(command, "set"), key, value) {
        if (set_parameter(episode, key, value, refused, error) < 0)
            return -1;
    }
    json_object_foreach (json_object_get(command, "speed"), key, value) {
        if (set_speed(episode, key, value, refused, error) < 0)
            return -1;
    }
    if (refused && json_object_size(json_object_get(command, "set")))
        fluid_retune(run_fluid(episode->run));
    run_notice_health(episode->run);
    if (moves && !json_is_array(moves))
        return error_set(error, ERROR_INVALID, "moves: give an array");
    json_array_foreach (moves, i, value) {
        if (order_move(episode, value, refused, error) < 0)
            return -1;
    }
    return 0;
}

static json_t *answer_step(struct episode *episode, bool over, json_t *refused)
{
    const struct figures *figures = &episode->outcome.figures;
    double cost =
        figures->response_seconds + episode->plan.config->policy.move_cost * figures->move_seconds;
    double reward = episode->cost - cost;
    json_t *info = must(json_pack("{sO}", "refused", refused));

    episode->cost = cost;
    if (over) {
        json_t *result = output_figures(must(json_object()), figures);

        json_object_del(result, "relative_cost"); /* there is no baseline run */
        output_set(info, "result", result);
    }
    return must(json_pack("{so so sb sb so}", "observation", observe(episode), "reward",
                          output_number(reward), "terminated", over, "truncated", false, "info",
                          info));
}

static json_t *step(struct episode *episode, json_t *command, struct error *error)
{
    if (!episode || !episode->run) {
        error_set(error, ERROR_INVALID, "no run is going; send {\"command\":\"reset\"}");
        return NULL;
    }

    const json_t *given = json_object_get(command, "seconds");
    double seconds = !given                  ? episode->plan.config->simulation.metrics_interval
                     : json_is_number(given) ? json_number_value(given)
                                             : -1;

    if (seconds < 0 || seconds > LONGEST_STEP) {
        error_set(error, ERROR_INVALID, "seconds: give a number from 0 to %g", LONGEST_STEP);
        return NULL;
    }
    if (check_members(command, "command seconds set speed moves", error) < 0 ||
        act(episode, command, NULL, error) < 0)
        return NULL;

    json_t *refused = must(json_array());
    int over = act(episode, command, refused, error) < 0
                   ? -1
                   : run_until(episode->run, episode->now += seconds, error);
    json_t *answer = over < 0 ? NULL : answer_step(episode, over, refused);

    json_decref(refused);
    if (over) {
        run_close(episode->run);
        episode->run = NULL;
    }
    return answer;
}

/* Returns NULL if the command is to close. */
static json_t *answer_line(struct episode **episode, const struct study_request *request,
                           const struct buffer *line)
{
    json_error_t problem;
    json_t *command = json_loadb(line->data, line->length, 0, &problem), *answer = NULL;
    const char *name = json_string_value(json_object_get(command, "command")) ?: "";
    bool closing = strcmp(name, "close") == 0;
    struct error error;

    if (line->length > LONGEST_COMMAND)
        error_set(&error, ERROR_INVALID, "a command is at most %d bytes", LONGEST_COMMAND);
    else if (!command)
        error_set(&error, ERROR_INVALID, "the line is not JSON: %s", problem.text);
    else if (strcmp(name, "reset") == 0)
        answer = reset(episode, request, command, &error);
    else if (strcmp(name, "step") == 0)
        answer = step(*episode, command, &error);
    else
        error_set(&error, ERROR_INVALID, "command: give reset, step or close");
    json_decref(command);
    if (answer || closing)
        return answer;
    return must(
        json_pack("{ss so}", "error", "bad_request", "message", output_string(error.message)));
}

/* Not a text_reader, which reads ahead of the line and would wait for a peer that waits for it. */
static bool read_line(FILE *in, struct buffer *line)
{
    int byte;

    buffer_truncate(line, 0);
    while ((byte = getc(in)) != EOF && (byte != '\n' || !line->length)) {
        if (line->length <= LONGEST_COMMAND && (line->length || byte > ' '))
            buffer_add_char(line, (char)byte);
    }
    return line->length > 0;
}

int control_serve(const struct study_request *request, FILE *in, FILE *out, struct error *error)
{
    struct episode *episode = NULL;
    struct buffer line = {0};
    int status = 0;

    for (json_t *answer;
         status == 0 && read_line(in, &line) && (answer = answer_line(&episode, request, &line));) {
        if (json_dumpf(answer, out, JSON_COMPACT | JSON_REAL_PRECISION(15)) < 0 ||
            fputc('\n', out) == EOF || fflush(out) != 0)
            status = error_errno(error, "cannot write an answer");
        json_decref(answer);
    }
    if (status == 0 && ferror(in))
        status = error_errno(error, "cannot read a command");
    episode_free(episode);
    buffer_free(&line);
    return status;
}
